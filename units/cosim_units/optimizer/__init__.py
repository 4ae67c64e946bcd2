"""The network optimizer: a second-order cone program in closed loop."""
