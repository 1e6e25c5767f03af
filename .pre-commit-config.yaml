# The quick checks of .ci/run. They use the tools in .venv, from the extra "lint".
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^sklearn_kerneltests/
        pass_filenames: false
      - id: layers
        name: imports point down the layers
        entry: .venv/bin/lint-imports --no-cache
        language: system
        files: ^sklearn_kerneltests/
        pass_filenames: false
