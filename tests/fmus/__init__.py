"""Build real FMUs from lag.c."""

import shutil
import zipfile
from pathlib import Path

import fmpy
import pytest

from tools.make_fmu import compiled

VARIABLES = [
    ("K", 'causality="parameter" variability="tunable"', 'start="1"'),
    ("lag.T", 'causality="parameter" variability="fixed"', 'start="5" unit="s"'),
    ("u", 'causality="input"', 'start="0"'),
    ("x", 'causality="output" initial="exact"', 'start="0" unit="m"'),
]


THIRD_ONLY = """
<Float64 name="w" valueReference="7" causality="parameter" variability="fixed" start="1 1"><Dimension start="2"/></Float64>
<Float64 name="y" valueReference="8" causality="output"><Dimension start="2"/></Float64>
<UInt8 name="count" valueReference="9" causality="parameter" variability="fixed" start="0"/>
<Enumeration name="mode" valueReference="10" declaredType="Mode" causality="parameter" variability="fixed" start="1"/>"""
MODES = '<TypeDefinitions><EnumerationType name="Mode"><Item name="a" value="1"/><Item name="b" value="5"/></EnumerationType></TypeDefinitions>'


def description(version, interface, can_save, clock, more):
    can = f'canGetAndSetFMU{"s" if version == 2 else "S"}tate="{str(can_save).lower()}"'
    abilities = f'<{interface} modelIdentifier="lag" {can} {more}/>' + MODES * (version == 3)
    variables = [
        *VARIABLES,
        ("der(x)", 'causality="local"', f'derivative="{4 if version == 2 else 3}"'),
        ("ends", 'causality="parameter" variability="fixed"', 'start="1e30"'),
        ("t", 'causality="independent"', f'unit="{clock}"'),
    ]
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
    listed += THIRD_ONLY * (version == 3)
    return f'<fmiModelDescription {head} modelName="lag">{abilities}<ModelVariables>{listed}</ModelVariables><ModelStructure>{structure}</ModelStructure></fmiModelDescription>'


def build_fmu(
    folder, version=2, interface="CoSimulation", can_save=True, platform=None, clock="s", varies=True, more=""
):
    if not shutil.which("gcc"):
        pytest.skip("building an FMU needs gcc")
    is_stepped = interface == "CoSimulation"
    flags = [f"-DSTEPPED={is_stepped:d}", f"-DONE_STEP={not varies:d}"]
    more += ' canHandleVariableCommunicationStepSize="true"' * (is_stepped and varies)
    library = compiled(Path(__file__).with_name("lag.c"), version, "gcc", *flags)
    with zipfile.ZipFile(folder / "lag.fmu", "w") as archive:
        archive.writestr("modelDescription.xml", description(version, interface, can_save, clock, more))
        platform = platform or (fmpy.platform if version == 2 else fmpy.platform_tuple)
        archive.writestr(f"binaries/{platform}/lag{fmpy.sharedLibraryExtension}", library)
    return folder / "lag.fmu"
