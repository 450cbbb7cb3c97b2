"""Fails unless every crate in the Linux binary can be used under a permissive licence."""

import re
import subprocess
from collections import Counter

PERMISSIVE = {
    "0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "BSL-1.0", "CC0-1.0", "CDLA-Permissive-2.0",
    "ISC", "MIT", "MIT-0", "Unicode-3.0", "Unlicense", "Zlib",
}  # fmt: skip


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
if refused := {crate: licence for crate, licence in crates.items() if not allows(licence)}:
    raise SystemExit(f"not permissive: {refused}")
print(f"{len(crates)} crates, all permissive; the commonest: {Counter(crates.values()).most_common(3)}")
