/* A PLC on libmodbus, with the habits of small devices. Usage: modbus_plc PORT HABIT
   It prints a line for each connection. Holding register 10 follows register 0. */
#include <modbus/modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(int argc, char **argv) {
    modbus_t *plc = modbus_new_tcp("127.0.0.1", atoi(argv[1]));
    modbus_mapping_t *memory = modbus_mapping_new(16, 16, 32, 32);
    int listener = modbus_tcp_listen(plc, 5), requests = 0, length;
    const char *habit = argv[2];
    uint8_t query[MODBUS_TCP_MAX_ADU_LENGTH];
    while (modbus_tcp_accept(plc, &listener) >= 0) {
        puts("connection");
        fflush(stdout);
        while ((length = modbus_receive(plc, query)) > 0) {
            int code = query[7], count = query[10] << 8 | query[11], refusal = 0;
            requests++;
            if (!strcmp(habit, "starting") && requests < 5) refusal = requests % 2 ? 6 : 11;
            if (!strcmp(habit, "read-only") && code > 4) refusal = 2;
            if (!strcmp(habit, "small")) refusal = code > 6 ? 1 : code < 5 && count > 2 ? 3 : 0;
            memory->tab_registers[10] = memory->tab_registers[0];
            if (refusal) modbus_reply_exception(plc, query, refusal);
            else modbus_reply(plc, query, length, memory);
        }
        modbus_close(plc);
    }
}
