"""Real controllers, over Modbus TCP and OPC UA."""
