"""Build real FMUs from lag.c."""

import re
import shutil
import subprocess
import zipfile
from pathlib import Path

import fmpy
import pytest

VARIABLES = [
    ("K", 'causality="parameter" variability="tunable"', 'start="1"'),
    ("lag.T", 'causality="parameter" variability="fixed"', 'start="5" unit="s"'),
    ("u", 'causality="input"', 'start="0"'),
    ("x", 'causality="output" initial="exact"', 'start="0" unit="m"'),
]


def description(version, interface, can_save):
    abilities = f'<{interface} modelIdentifier="lag" canGetAndSetFMU{"s" if version == 2 else "S"}tate="{str(can_save).lower()}"/>'
    variables = [*VARIABLES, ("der(x)", 'causality="local"', f'derivative="{4 if version == 2 else 3}"')]
    if version == 2:
        form, head = (
            '<ScalarVariable name="{}" valueReference="{}" {}><Real {}/></ScalarVariable>',
            'fmiVersion="2.0" guid="1"',
        )
        structure = '<Outputs><Unknown index="4"/></Outputs><Derivatives><Unknown index="5"/></Derivatives>'
    else:
        form, head = (
            '<Float64 name="{}" valueReference="{}" {} {}/>',
            'fmiVersion="3.0" instantiationToken="1"',
        )
        structure = '<Output valueReference="3"/><ContinuousStateDerivative valueReference="4"/>'
    listed = "".join(form.format(name, i, role, more) for i, (name, role, more) in enumerate(variables))
    return f'<fmiModelDescription {head} modelName="lag">{abilities}<ModelVariables>{listed}</ModelVariables><ModelStructure>{structure}</ModelStructure></fmiModelDescription>'


def build_fmu(folder, version=2, interface="CoSimulation", can_save=True, platform=None):
    if not shutil.which("gcc"):
        pytest.skip("building an FMU needs gcc")
    source = Path(__file__).with_name("lag.c").read_text()
    # Every other function of the standard succeeds and does nothing.
    header = (Path(fmpy.__file__).parent / f"c-code/fmi{version}Functions.h").read_text()
    others = [
        name
        for name in re.findall(rf"#define fmi{version}(\w+)\s+fmi{version}FullName", header)
        if f"fmi{version}{name}(" not in source and f"F({name})" not in source
    ]
    source += "".join(f"int fmi{version}{name}() {{ return 0; }}\n" for name in others)
    library = folder / f"lag{fmpy.sharedLibraryExtension}"
    subprocess.run(
        ["gcc", "-std=gnu99", "-shared", "-fPIC", f"-DFMI={version}", "-x", "c", "-", "-o", library, "-lm"],
        input=source.encode(),
        check=True,
    )
    with zipfile.ZipFile(folder / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description(version, interface, can_save))
        archive.write(
            library,
            f"binaries/{platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)}/{library.name}",
        )
    library.unlink()
    return folder / "lag.fmu"
