"""The smallest system for each rule of SSP 2.0.1. Its components are Gain: y = k u + b."""

import zipfile

import fmpy
import pytest

from cosim import InputError
from cosim_master import check, run
from fmu_kit import MODE, clock, column, gain, make_fmu

SPACES = " ".join(
    f'xmlns:{short}="http://ssp-standard.org/SSP1/{name}"'
    for short, name in {
        "ssd": "SystemStructureDescription",
        "ssc": "SystemStructureCommon",
        "ssv": "SystemStructureParameterValues",
        "ssm": "SystemStructureParameterMapping",
    }.items()
)
UNITS = """<ssd:Units><ssc:Unit name="m"><ssc:BaseUnit m="1"/></ssc:Unit>
<ssc:Unit name="cm"><ssc:BaseUnit m="1" factor="0.01"/></ssc:Unit>
<ssc:Unit name="odd"><ssc:BaseUnit m="3" s="-1" factor="0.001"/></ssc:Unit></ssd:Units>"""
SECONDS = '<ssd:DefaultExperiment startTime="0" stopTime="1"/>'


def binding(mapping="", **values):
    listed = "".join(f'<ssv:Parameter name="{name}"><ssv:{value}/></ssv:Parameter>' for name, value in values.items())
    mapped = (
        mapping
        and f"""<ssd:ParameterMapping><ssm:ParameterMapping version="2.0">{mapping}
        </ssm:ParameterMapping></ssd:ParameterMapping>"""
    )
    return f"""<ssd:ParameterBindings><ssd:ParameterBinding><ssd:ParameterValues>
    <ssv:ParameterSet version="2.0" name="p">
    <ssv:Parameters>{listed}</ssv:Parameters>
    {UNITS.replace("ssd:", "ssv:")}</ssv:ParameterSet></ssd:ParameterValues>{mapped}
    </ssd:ParameterBinding></ssd:ParameterBindings>"""


def real(value, unit=""):
    return f'Real value="{value}"' + (unit and f' unit="{unit}"')


def linear(factor=1, offset=0):
    return f'<ssc:LinearTransformation factor="{factor}" offset="{offset}"/>'


def component(file, inner="", name="it"):
    listed = "".join(
        f'<ssd:Connector name="{one.name}" kind="{one.causality}"/>'
        for one in fmpy.read_model_description(file, validate=False).modelVariables
    )
    return f"""<ssd:Component name="{name}" source="resources/{file.name}">
    <ssd:Connectors>{listed}</ssd:Connectors>{inner}</ssd:Component>"""


def connection(start, end, inner="", more=""):
    ends = ""
    for side, text in (("start", start), ("end", end)):
        element, _, connector = text.rpartition(".")
        ends += (element and f' {side}Element="{element}"') + f' {side}Connector="{connector}"'
    return f"<ssd:Connection{ends} {more}>{inner}</ssd:Connection>"


def package(folder, elements, connections="", head="", experiment=SECONDS):
    with zipfile.ZipFile(folder / "system.ssp", "w") as ssp:
        ssp.writestr(
            "SystemStructure.ssd",
            f"""<ssd:SystemStructureDescription {SPACES} version="2.0" name="s"><ssd:System name="s">{head}
            <ssd:Elements>{elements}</ssd:Elements><ssd:Connections>{connections}</ssd:Connections></ssd:System>
            {UNITS}{experiment}</ssd:SystemStructureDescription>""",
        )
        for file in folder.glob("*.fmu"):
            ssp.write(file, f"resources/{file.name}")
    return folder / "system.ssp"


def last(file, name="it.y"):
    return column(run(file, report=False), name)[-1]


def test_a_mapping_binds_only_what_it_names(tmp_path):
    bound = binding('<ssm:MappingEntry source="gain" target="k"/>', gain=real(2), b=real(100))
    assert last(package(tmp_path, component(gain(tmp_path / "g.fmu"), bound))) == 0


@pytest.mark.parametrize(("unit", "value", "inner", "right"), [("", 2, linear(10, 1), 21), ("cm", 200, "", 2)])
def test_a_bound_system_connector(tmp_path, unit, value, inner, right):
    typed = f'<ssc:Real unit="{unit}"/>' if unit else "<ssc:Real/>"
    head = f'<ssd:Connectors><ssd:Connector name="p" kind="parameter">{typed}</ssd:Connector></ssd:Connectors>'
    one = component(gain(tmp_path / "g.fmu", b=unit and 'unit="m"'))
    assert last(package(tmp_path, one, connection("p", "it.b", inner), head + binding(p=real(value)))) == right


@pytest.mark.parametrize(
    ("unit", "bound", "right"),
    [
        ("m3/s", binding(b=real(250, "odd")), 0.25),
        (
            "m",
            binding(
                f'<ssm:MappingEntry source="p" target="b">{linear(offset=1)}</ssm:MappingEntry>', p=real(200, "cm")
            ),
            3,
        ),
        ("", binding(b=real(5, "cm")), 5),
        ("", binding(b=real(5), absent=real(1)), 5),
    ],
    ids=["defined", "converted-first", "no-unit", "absent"],
)
def test_bound_values(tmp_path, unit, bound, right):
    file = gain(tmp_path / "g.fmu", b=unit and f'unit="{unit}"')
    assert last(package(tmp_path, component(file, bound))) == pytest.approx(right)


def test_picked_elements_are_refused(tmp_path):
    file = gain(tmp_path / "g.fmu")
    link = connection("a.y", "it.u", more='startIndices="1" endIndices="0"')
    with pytest.raises(InputError, match="startIndices"):
        check(package(tmp_path, component(file, name="a") + component(file), link))


def test_a_factor_of_zero_and_a_component_named_run(tmp_path):
    both = component(clock(tmp_path / "c.fmu"), name="run") + component(gain(tmp_path / "g.fmu"))
    assert last(package(tmp_path, both, connection("run.y", "it.u", linear(0, 7)))) == 7


def test_a_calculated_parameter_feeds_a_fixed_one(tmp_path):
    source = make_fmu(tmp_path / "c.fmu", {"area": ("c", 0), "y": ("o", 0)}, outputs="area = 12")
    both = component(source, name="a") + component(gain(tmp_path / "g.fmu"))
    assert last(package(tmp_path, both, connection("a.area", "it.b"))) == 12


def test_an_enumeration_value(tmp_path):
    variables = {"y": ("o", 0), "gear": ("p", 1, 'Enumeration declaredType="Mode"')}
    file = make_fmu(tmp_path / "e.fmu", variables, outputs="y = gear", head=MODE)
    assert last(package(tmp_path, component(file, binding(gear='Enumeration value="fast"')))) == 3


def test_the_experiment_is_in_seconds_whatever_the_fmu_counts(tmp_path):
    experiment = '<ssd:DefaultExperiment startTime="86400" stopTime="172800"/>'
    file = package(tmp_path, component(clock(tmp_path / "c.fmu")), experiment=experiment)
    assert column(run(file, set={"it.time_unit": "d"}, report=False), "it.y")[-1] == pytest.approx(2)


@pytest.mark.parametrize(
    "annotation",
    [
        """type="org.openmodelica"><oms:Annotations xmlns:oms="https://openmodelica.org"><oms:SimulationInformation>
        <oms:FixedStepMaster stepSize="0.25"/></oms:SimulationInformation></oms:Annotations>""",
        """type="com.opensimulationplatform"><osp:Algorithm
        xmlns:osp="http://opensimulationplatform.com/SSP/OSPAnnotations">
        <osp:FixedStepAlgorithm baseStepSize="0.25"/></osp:Algorithm>""",
    ],
    ids=["OMSimulator", "libcosim"],
)
def test_the_step_of_an_annotation(tmp_path, annotation):
    notes = f"<ssd:Annotations><ssc:Annotation {annotation}</ssc:Annotation></ssd:Annotations>"
    experiment = SECONDS.replace("/>", f">{notes}</ssd:DefaultExperiment>")
    file = package(tmp_path, component(clock(tmp_path / "c.fmu")), experiment=experiment)
    assert column(run(file, report=False), "it.y").tolist() == [0, 0.25, 0.5, 0.75, 1]
