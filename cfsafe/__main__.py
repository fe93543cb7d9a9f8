import os
import sys

if __name__ == "__main__":
    if sys.path[0] == os.getcwd():  # put there by -m; last, so that a lab's sim.py or flight.py hides nothing
        sys.path.append(sys.path.pop(0))
    from cfsafe.cli import main

    main()
