import zipfile

import numpy as np
import pytest

from cosim import InputError
from cosim_master import check, run

SYSTEM = """<?xml version="1.0" encoding="UTF-8"?>
<SystemStructureDescription version="1.0" name="sum" xmlns="http://ssp-standard.org/SSP1/SystemStructureDescription"
  xmlns:ssc="http://ssp-standard.org/SSP1/SystemStructureCommon"
  xmlns:ssv="http://ssp-standard.org/SSP1/SystemStructureParameterValues"
  xmlns:ssm="http://ssp-standard.org/SSP1/SystemStructureParameterMapping">
<System name="top">
  <ParameterBindings><ParameterBinding source="resources/values.ssv">
    <ParameterMapping><ssm:ParameterMapping version="1.0">
      <ssm:MappingEntry source="rise" target="source.ramp.duration"/>
      <ssm:MappingEntry source="bias" target="inner.b"/>
    </ssm:ParameterMapping></ParameterMapping>
  </ParameterBinding></ParameterBindings>
  <Elements>
    <Component name="source" source="resources/the%20ramp.fmu">
      <Connectors><Connector name="out" kind="output"><ssc:Real unit="m"/></Connector></Connectors>
      <ParameterBindings><ParameterBinding><ParameterValues><ssv:ParameterSet version="1.0" name="own"><ssv:Parameters>
        <ssv:Parameter name="ramp.offset"><ssv:Real value="0.01"/></ssv:Parameter>
        <ssv:Parameter name="ramp.duration"><ssv:Real value="77"/></ssv:Parameter>
      </ssv:Parameters></ssv:ParameterSet></ParameterValues></ParameterBinding></ParameterBindings>
    </Component>
    <System name="inner">
      <Connectors><Connector name="a" kind="input"/><Connector name="b" kind="input"/></Connectors>
      <Elements><Component name="sum" source="resources/add.fmu"><Connectors>
        <Connector name="u1" kind="input"><ssc:Real unit="cm"/></Connector>
        <Connector name="u2" kind="input"/><Connector name="y" kind="output"/>
      </Connectors></Component></Elements>
      <Connections>
        <Connection startConnector="a" endElement="sum" endConnector="u1">
          <ssc:LinearTransformation factor="2" offset="1"/></Connection>
        <Connection startElement="sum" startConnector="u2" endConnector="b"/>
      </Connections>
    </System>
  </Elements>
  <Connections><Connection startElement="source" startConnector="out" endElement="inner" endConnector="a">
    <ssc:LinearTransformation factor="3"/></Connection></Connections>
</System>
<DefaultExperiment startTime="0" stopTime="1"/>
</SystemStructureDescription>"""
VALUES = """<ParameterSet xmlns="http://ssp-standard.org/SSP1/SystemStructureParameterValues" version="1.0" name="v">
<Parameters><Parameter name="rise"><Real value="2000" unit="ms"/></Parameter>
<Parameter name="bias"><Real value="0.5"/></Parameter></Parameters></ParameterSet>"""


def pack(file, fmus, system=SYSTEM):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("SystemStructure.ssd", system)
        archive.writestr("resources/values.ssv", VALUES)
        archive.write(fmus / "ramp.fmu", "resources/the ramp.fmu")
        archive.write(fmus / "add.fmu", "resources/add.fmu")
    return file


def test_a_nested_system_with_parameters_units_and_transformations(modelica, tmp_path):
    from fmpy.ssp.ssd import read_ssd

    file = pack(tmp_path / "sum.ssp", modelica)
    assert read_ssd(str(file)).name == "sum"  # Which validates it against the standard's schema.
    total = run(file, set={"run.step": "0.1 s"}, report=False).series("inner-sum.y").to_numpy().ravel()
    # The first value shows that the start values crossed the link.
    centimetres = 100 * (0.01 + np.arange(11) / 10 / 2)
    np.testing.assert_allclose(total, 2 * 3 * centimetres + 1 + 0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resources/add.fmu", "resources/sub.fmu", "holds no 'resources/sub.fmu'"),
        ('endConnector="u1"', 'endConnector="u3"', "'inner.sum.u3', which is no connector"),
        ("</System>\n<Default", "<Default", "not valid XML"),
        ('stopTime="1"', 'stopTime="soon"', "bad value"),
        ('stopTime="1"', 'stopTime="0"', "lasts 0 s"),
        ('<Component name="sum"', "<Component", "lacks the attribute 'name'"),
        ('<ssc:LinearTransformation factor="3"/>', "<ssc:IntegerMappingTransformation/>", "maps values"),
        ('endConnector="u1"', 'endConnector="u1" startIndices="1" endIndices="0"', "startIndices or endIndices"),
        ('source="resources/values.ssv"', 'source="resources/values.ssv" type="text/csv"', "has the type text/csv"),
        (
            'source="resources/add.fmu"',
            'source="resources/add.fmu" implementation="ScheduledExecution"',
            "asks for Sched",
        ),
    ],
)
def test_bad_systems(modelica, tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        check(pack(tmp_path / "bad.ssp", modelica, SYSTEM.replace(old, new)))


def test_a_file_that_is_no_archive(tmp_path):
    (tmp_path / "text.ssp").write_text(SYSTEM)
    with pytest.raises(InputError, match=r"text\.ssp: cannot be unpacked"):
        check(tmp_path / "text.ssp")
