"""Hostile names for a report, and the data that its page holds."""

import json
import re

# Each name, and how the page shows it.
HOSTILE = {
    "</script><script>window.hit=1</script><!--": None,
    '<img src=x onerror="window.hit=1">\'&amp;': None,
    r"$\frac{a$ {{ 7 * 7 }} ${x}": None,
    "=cmd|' /C calc'!A0": None,
    "山田 太郎": None,
    "\x1b[2Jred\u202eexe.txt\u2028": r"\x1b[2Jred\u202eexe.txt\u2028",
    "w" * 5000: "w" * 255 + "…",
}
SHOWN = [shown or name for name, shown in HOSTILE.items()]


def data_of(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])
