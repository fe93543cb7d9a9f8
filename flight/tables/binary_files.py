"""Binary files that people offer in place of a table: what each is, and how to get a table out of it."""

import re

_SAVETXT = "numpy.savetxt('log.csv', rows, delimiter=',', header='t,x,y,z')"
_EXPORT = "export it as CSV from the program that wrote it"
_UNPACK = "unpack it, and give the log or the CSV inside"

# The first bytes, what the file is, and what to do. The first match counts.
_KINDS = (
    (rb"\x93NUMPY", "a NumPy array (.npy), which does not name its columns", f"export a CSV with {_SAVETXT}"),
    (rb"MATLAB \d", "a MATLAB file (.mat)", "export a CSV with writetable(table(t, x, y, z), 'log.csv')"),
    (
        rb"[\x01-\x40][\w.]+\([a-zA-Z]\),[\w.]+\([a-zA-Z]\),",
        "a uSD-deck log from firmware before 2021.03",
        f"decode it with that firmware's tools/usdlog/CF_functions.py, and export a CSV with {_SAVETXT}",
    ),
    (rb"[\x01-\x08]\x50", "a C3D file", "export the trajectories as CSV or TSV from Nexus, QTM or Motive"),
    (rb"\xbc[\x01\x02]\x00", "a uSD-deck log", "only `verify`, `report` and `identify` read those"),
    (rb"\x89MCAP", "an MCAP recording", "only `verify`, `report`, `replay` and `identify` read those"),
    (rb"#ROSBAG V", "a ROS 1 bag", "export the topic as CSV with `rostopic echo -p`"),
    (rb"PK\x03\x04.*(xl/|\[Content_Types\]|spreadsheet)", "a spreadsheet workbook", "save the sheet as CSV"),
    (rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    (rb"\x1f\x8b", "a gzip archive", _UNPACK),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar", "an archive", _UNPACK),
    (rb"\xd0\xcf\x11\xe0", "an Excel workbook (.xls), a Motive take (.tak) or a QTM file (.qtm)", _EXPORT),
    (rb"\x89HDF", "an HDF5 file", f"read it with h5py, and export a CSV with {_SAVETXT}"),
    (rb"PAR1|ARROW1", "a Parquet or Feather table", "export a CSV with pandas' to_csv"),
    (rb"\x80[\x02-\x05]", "a Python pickle, which is never opened since it can run code", _EXPORT),
    (rb"ULog\x01", "a PX4 log (.ulg)", "export a CSV with pyulog's ulog2csv"),
    (rb"\xa3\x95\x80", "an ArduPilot log (.bin)", "export a CSV with pymavlink's mavlogdump.py"),
    (rb"%PDF-", "a PDF document", "give the data behind it as CSV"),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|....ftyp", "a picture or a film", "give the data behind it as CSV"),
)


def describe_binary(head: bytes) -> str:
    """What a file with these first bytes is, and what to do with it. Empty if they mark no known kind."""
    found = (f"{kind}; {advice}" for mark, kind, advice in _KINDS if re.match(mark, head, re.DOTALL))
    return next(found, "")
