"""The projects, grouped by kind. docs/corpus.md says how to add one."""

from bench.corpus.recipes import (
    compilers,
    compressors,
    crates,
    databases,
    interpreters,
    parsers,
    servers,
    tools,
)

PROJECTS = (
    *interpreters.PROJECTS,
    *compilers.PROJECTS,
    *parsers.PROJECTS,
    *compressors.PROJECTS,
    *databases.PROJECTS,
    *servers.PROJECTS,
    *tools.PROJECTS,
    *crates.PROJECTS,
)
