"""One straight pass, written in each format. ROWS clears BALL by 0.2 m, and THROUGH flies through it."""

import io
import struct
import zlib

import numpy as np

from cfsafe import Choice, Sphere, verify

BALL = [Sphere((0, 0, 1), 0.5)]
ROWS = [(k / 50, k / 50 - 1, 0.7, 1.0) for k in range(100)]
THROUGH = [(t, x, 0.1, z) for t, x, _, z in ROWS]


def check(tmp_path, content, **choice):
    """Verifies a file with this content against BALL."""
    (tmp_path / "log").write_bytes(content.encode() if isinstance(content, str) else content)
    return verify(tmp_path / "log", obstacles=BALL, choice=Choice(**choice))


def lines(form, rows=ROWS):
    """A line for each row. `form` may use its number k, and t, x, y, z, and X, Y, Z in millimetres."""
    text = ""
    for k, (t, x, y, z) in enumerate(rows, start=1):
        values = {"t": t, "x": x, "y": y, "z": z, "X": 1e3 * x, "Y": 1e3 * y, "Z": 1e3 * z}
        text += form.format(k=k, **{name: round(value, 6) for name, value in values.items()}) + "\n"
    return text


def usd(version, rows=ROWS, extra=()):
    """A uSD log. `extra` is pairs of a float variable's name and its constant value."""
    names = [*(f"stateEstimateZ.{axis}(h)" for axis in "xyz"), *(f"{name}(f)" for name, _ in extra)]
    data = struct.pack("<BHHH", 0xBC, version, 1, 0xFFFF) + b"fixedFrequency\0" + struct.pack("<H", len(names))
    data += "".join(f"{name}\0" for name in names).encode()
    layout, unit = ("<HIhhh", 1e3) if version == 1 else ("<HQhhh", 1e6)
    tail = b"".join(struct.pack("<f", value) for _, value in extra)
    for t, *position in rows:
        data += struct.pack(layout, 0xFFFF, round(t * unit), *(round(1e3 * v) for v in position)) + tail
    return data + struct.pack("<I", zlib.crc32(data))


def motive(rows=ROWS):
    kinds = ("Rigid Body", "Marker"), ("cf", "cf:Marker1"), ("1", "2"), ("Position", "Position")
    header = "".join(f",,{a},{a},{a},{b},{b},{b}\n" for a, b in kinds)
    settings = f"Format Version,1.23,Total Exported Frames,{len(rows)},Length Units,Meters\n\n"
    return settings + header + "Frame,Time,X,Y,Z,X,Y,Z\n" + lines("{k},{t},{x},{y},{z},{x},{y},{z}", rows)


def tracker(rows=ROWS):
    header = "Objects\n50\n,,Global Angle cf:cf,,,,,,\nFrame,Sub Frame,RX,RY,RZ,TX,TY,TZ\n,,rad,rad,rad,mm,mm,mm\n"
    return header + lines("{k},0,0,0,0,{X},{Y},{Z}", rows) + "\n"


def nexus(rows=ROWS):
    plate = "Devices\n1000\n,,Plate - CoP,,\nFrame,Sub Frame,Cx,Cy,Cz\n,,mm,mm,mm\n1,0,1,2,3\n1,1,1,2,3\n\n"
    header = "Trajectories\n50\n,,cf:top,,,\nFrame,Sub Frame,X,Y,Z\n,,mm,mm,mm\n"
    return plate + header + lines("{k},0,{X},{Y},{Z}", rows) + "\n"


def qualisys(kind, header, form, rows=ROWS):
    """A Qualisys export of `pad`, which `form` puts first, and `cf`. Commas stand for tabs."""
    settings = f"NO_OF_FRAMES,{len(rows)}\nFREQUENCY,50\nEVENT,go,3,0.04\n{kind}_NAMES,pad,cf\n"
    return (settings + header + lines(form, rows)).replace(",", "\t")


def qualisys_6d(rows=ROWS, lead="{k},{t},", header="Frame,Time,pad X,Y,Z\n"):
    rest = ",1,2,3,0.3,1,0,0,0,1,0,0,0,1,"
    return qualisys("BODY", header, lead + "9,9,9" + rest + ",{X},{Y},{Z}" + rest, rows)


def npz(rows=ROWS, **arrays):
    file = io.BytesIO()
    np.savez_compressed(file, **{"t": np.array(rows)[:, 0], "pos": np.array(rows)[:, 1:]} | arrays)
    return file.getvalue()


def write_bag(path, topics):
    """Writes a bag, of ROS 1 if the name ends in .bag.

    `topics` gives the rows of each PoseStamped topic, or None for a topic of empty messages.
    """
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    is_ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.LATEST)
    # A header with no stamp and no frame, then the pose.
    prefix = bytes(16) if is_ros1 else struct.pack("<4sqI4x", b"\0\1\0\0", 0, 1)
    with rosbag1.Writer(path) if is_ros1 else rosbag2.Writer(path, version=9) as bag:
        for topic, rows in topics.items():
            kind = "geometry_msgs/msg/PoseStamped" if rows else "std_msgs/msg/Empty"
            link = bag.add_connection(topic, kind, typestore=store)
            for t, *position in rows or ROWS:
                data = prefix + struct.pack("<7d", *position, 0, 0, 0, 1) if rows else b""
                bag.write(link, round((t + 1) * 1e9), data)
    return path
