name: package
on: [push, pull_request, workflow_dispatch]

permissions:
  contents: read

jobs:
  package:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-22.04, windows-2022]
    runs-on: ${{ matrix.os }}
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - if: runner.os == 'Linux'
        run: |
          sudo apt-get update
          sudo apt-get install -y libegl1 libgl1 libfontconfig1 libdbus-1-3 libglib2.0-0 libxkbcommon0 libxkbcommon-x11-0 \
            libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-image0 libxcb-render-util0
      - if: runner.os == 'Windows'
        run: choco install nsis --no-progress
      - run: python start.py package
      - run: dist/tunewright/tunewright selftest
      - uses: actions/upload-artifact@v4
        with:
          name: tunewright-${{ matrix.os }}
          path: |
            dist/*.deb
            dist/*.tar.xz
            dist/*-setup.exe
