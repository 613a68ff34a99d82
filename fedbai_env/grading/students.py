"""Whose file is whose, in what Canvas and Moodle download."""

import re
from collections import Counter
from collections.abc import Sequence

# name_[LATE_]user_attachment_file, or [LATE_]anon_code_attachment_file for anonymous marking.
_CANVAS = re.compile(
    r"(?:(?:LATE_)?(?P<code>anon_[A-Za-z0-9]+)|(?P<name>.*?)(?:_LATE)?_(?P<user>\d+))"
    r"_(?:(?P<attachment>\d+)_(?P<file>.+)|(?P<page>(?:text|link)\.html))"
)
# Name_number_assignsubmission_plugin as a folder, or with _file after it as a file.
_MOODLE = re.compile(r"(?P<student>.+?)_assignsubmission_[a-z]+_?(?P<file>.*)")


def owners(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The student and the student's own name for the file, for each name that shows them."""
    found = {n: (m["student"], m["file"]) for n in names if (m := _MOODLE.fullmatch(n))}
    canvas = {n: m for n in names if n not in found and (m := _CANVAS.fullmatch(n))}
    # Canvas numbers every attachment anew, so hw_2_1_ann.py and hw_2_1_bo.py are not its names.
    uses = Counter((m["code"], m["name"], m["user"], m["attachment"]) for m in canvas.values())
    for name, m in canvas.items():
        if m["page"] or uses[m["code"], m["name"], m["user"], m["attachment"]] == 1:
            found[name] = (m["code"] or f"{m['name']}_{m['user']}", m["file"] or m["page"])
    return found
