"""Build the example's FMU from steam_heater.c. It needs Debian's gcc for x86-64, aarch64 and mingw-w64.

python -m tools.make_fmu
"""

import re
import subprocess
import tempfile
import zipfile
from pathlib import Path

import fmpy

import resources

TARGETS = {
    "x86_64-linux/steam_heater.so": "x86_64-linux-gnu-gcc",
    "aarch64-linux/steam_heater.so": "aarch64-linux-gnu-gcc",
    "x86_64-windows/steam_heater.dll": "x86_64-w64-mingw32-gcc",
}
DESCRIPTION = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Steam heater" instantiationToken="steam-heater">
  <CoSimulation modelIdentifier="steam_heater" canGetAndSetFMUState="true" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions>
    <Unit name="min"><BaseUnit s="1" factor="60"/></Unit><Unit name="%"/><Unit name="t/h"/><Unit name="degC"/>
  </UnitDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent" unit="min"/>
    <Float64 name="valve" valueReference="1" causality="input" start="50" unit="%" description="The steam valve"/>
    <Float64 name="feed" valueReference="2" causality="input" start="10" unit="t/h" description="The flow that is heated"/>
    <Float64 name="outlet" valueReference="3" causality="output" initial="exact" start="70" unit="degC"/>
  </ModelVariables>
  <ModelStructure><Output valueReference="3"/></ModelStructure>
</fmiModelDescription>
"""


def compiled(source: Path, version: int, compiler: str, *flags: str) -> bytes:
    """As a shared library, in which every other function of the standard succeeds and does nothing."""
    text = source.read_text(encoding="utf-8")
    header = (Path(fmpy.__file__).parent / f"c-code/fmi{version}Functions.h").read_text(encoding="utf-8")
    for name in re.findall(rf"#define fmi{version}(\w+)\s+fmi{version}FullName", header):
        if f"fmi{version}{name}(" not in text and f"F({name})" not in text:
            text += f"int fmi{version}{name}() {{ return 0; }}\n"
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, f"{source.stem}.dll")
        options = ["-std=gnu99", "-shared", "-fPIC", f"-DFMI={version}", *flags]
        subprocess.run(
            [compiler, *options, "-x", "c", "-", "-o", library, "-lm"], input=text.encode(), check=True
        )
        return library.read_bytes()


def main() -> None:
    source = Path(__file__).with_name("steam_heater.c")
    with zipfile.ZipFile(
        resources.FOLDER / "examples/data/steam-heater.fmu", "w", zipfile.ZIP_DEFLATED
    ) as archive:
        archive.writestr("modelDescription.xml", DESCRIPTION)
        archive.write(source, f"documentation/{source.name}")
        for name, compiler in TARGETS.items():
            archive.writestr(f"binaries/{name}", compiled(source, 3, compiler, "-Os", "-s"))


if __name__ == "__main__":
    main()
