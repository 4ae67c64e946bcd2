model PumpingStation "A completely mixed wet well with one pump on two level switches, and an overflow weir"
  parameter Real area(unit = "m2") = 1000;
  parameter Real capacity(unit = "m3/s") = 0.2 "Of the pump";
  parameter Real hOn(unit = "m") = 0.6;
  parameter Real hOff(unit = "m") = 0.3;
  parameter Real hWeir(unit = "m") = 5;
  parameter Real weir = 18 "Overflow in m3/s at a head of 1 m";

  input Real Qin(unit = "m3/s");
  input Real cIn[5](each unit = "g/m3") "CODsol, CODpart, NH4, NO3, PO4";
  input Real Tin(unit = "degC", start = 15);
  input Real valve(start = 1) "The town's rule throttles the pump to this share of its capacity";

  output Real level(unit = "m", start = 0.4, fixed = true);
  output Real V(unit = "m3") = area*level;
  output Real Qpump(unit = "m3/s") = if running then valve*capacity else 0;
  output Real Qweir(unit = "m3/s") = weir*noEvent(max(level - hWeir, 0))^1.5;
  output Real c[5](each unit = "g/m3", each start = 0, each fixed = true);
  output Real T(unit = "degC", start = 15, fixed = true);
  Boolean running(start = false, fixed = true);
equation
  area*der(level) = Qin - Qpump - Qweir;
  V*der(c) = Qin*(cIn - c);
  V*der(T) = Qin*(Tin - T);
  running = level > hOn or pre(running) and level > hOff;
end PumpingStation;
