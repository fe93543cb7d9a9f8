"""The drone's end of CRTP, which the twin and the guard share. It knows no units, signs or frames."""
