"""Source code through the compiler and back, HTML, settings and pretty printing."""

import ast
import configparser
import copy
import pprint
from html.parser import HTMLParser
from random import Random

random = Random(3)
names = ["".join(random.choices("bcdfgklmpvaeiou", k=7)) for _ in range(500)]


def expression(depth: int) -> str:
    if depth == 0:
        return random.choice([random.choice(names), str(random.randrange(999))])
    shape = random.choice(["({} + {})", "f({}, key={})", "[{} for _ in g({})]", "({} or not {})"])
    return shape.format(expression(depth - 1), expression(random.randrange(depth)))


source = "".join(f"def {name}(f, g):\n    return {expression(5)}\n" for name in names)
print(len(ast.unparse(ast.parse(source))), len(compile(source, "source", "exec").co_consts))

page = HTMLParser()
for name in names * 16:
    page.feed(f'<li class="{name}"><a href="/{name}?a=1&amp;b">{name} &lt; 3</a></li>\n')
print(page.getpos())

settings = configparser.ConfigParser()
section = "[{0}]\nroot = /{0}\nlog = %(root)s/log\nold = %(log)s.1\nsize: 12\n"
settings.read_string("".join(section.format(name) for name in names))
tree = {name: [dict(settings[name]) for _ in range(4)] for name in names}
print(len(pprint.pformat(copy.deepcopy(tree), width=50)))
