# The hooks run the locked tools in .venv, so they agree with CI.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff and mypy
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
      - id: no-scans
        name: scans are not committed
        entry: Keep image data out of the repository.
        language: fail
        files: \.(nii|nii\.gz|mgz|mnc|gii|BRIK|dcm)$
