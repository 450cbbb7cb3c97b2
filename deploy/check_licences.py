"""Fails unless every crate in the Linux binary can be used under a permissive licence, or is listed here."""

import re
import subprocess

PERMISSIVE = {
    "0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "BSL-1.0", "CC0-1.0", "CDLA-Permissive-2.0",
    "ISC", "MIT", "MIT-0", "Unicode-3.0", "Unlicense", "Zlib",
}  # fmt: skip

# MPL-2.0 binds only changes to the crate's own files, and asks that a binary says where their source is.
ACCEPTED = {"yawc": "MPL-2.0"}


def allows(expression: str) -> bool:
    expression = expression.replace("/", " OR ").replace(" WITH LLVM-exception", "")
    while group := re.search(r"\(([^()]*)\)", expression):
        expression = expression.replace(group[0], "MIT" if allows(group[1]) else "other")
    choices = [{name.strip() for name in choice.split(" AND ")} for choice in expression.split(" OR ")]
    return any(choice <= PERMISSIVE for choice in choices)


tree = ["cargo", "tree", "--locked", "--edges=normal", "--prefix=none", "--format={p}|{l}"]
crates = dict(
    line.removesuffix(" (*)").split("|") for line in subprocess.check_output(tree, text=True).splitlines()
)
others = {crate.split()[0]: licence for crate, licence in crates.items() if not allows(licence)}
if others != ACCEPTED:
    raise SystemExit(f"not permissive: {others}")
print(f"{len(crates)} crates, all permissive but {others}")
