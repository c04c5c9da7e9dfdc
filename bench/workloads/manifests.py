"""Manifests of large builds, for ninja."""

from random import Random

from bench.workloads.text import Vocabulary

RULES = """rule compile
  command = $compiler $flags -MF $out.d -c $in -o $out
  description = Compiling $in
rule link
  command = $compiler @$out.rsp -o $out
  rspfile = $out.rsp
  rspfile_content = $in_newline
compiler = cc
"""


def manifest(random: Random, sources: int, headers: int, depth: int) -> str:
    """Libraries of about `sources` files, `depth` folders down. Each file includes `headers`."""
    words = Vocabulary(random)
    lines = [RULES]
    for library in range(10_000 // sources):
        folder = "/".join([*words.draw(depth), str(library)])
        objects = [f"out/{folder}/{at}.o" for at in range(random.randint(1, 2 * sources))]
        for target in objects:
            included = " ".join(f"{folder}/../{word}.h" for word in words.draw(headers))
            lines.append(f"build {target}: compile {folder}/{words.word()}.c | {included}")
            lines.append(f"  flags = -I{folder} -D{words.word().upper()}=$${library}")
        earlier = f" || lib{random.randrange(library)}.a" if library else ""
        lines.append(f"build lib{library}.a: link " + " $\n    ".join(objects) + earlier)
    return "\n".join(lines) + "\n"
