/* The simulator's help text. */
#include "core.h"

#include <stdio.h>

static const char usage[] =
    "Usage: heat2mqtt-sim [OPTION...] [LINE [LINE OPTION...] METER...]...\n"
    "Simulates heat meters, so that heat2mqtt and your flows can run without hardware.\n"
    "\n"
    "  heat2mqtt-sim --link /tmp/meter              a TSRV-043 at address 1\n"
    "  heat2mqtt-sim --speed 360 --tcp 4001 tsrv043:1,fill=24 tvk:2\n"
    "                                               two meters, a new hourly record every 10 s\n"
    "\n"
    "Lines (one pty if none is named):\n"
    "  --pty                     a pty\n"
    "  --link PATH               a pty, and a symbolic link to it\n"
    "  --tcp [HOST:]PORT         a raw TCP converter, on 127.0.0.1 by default; port 0 picks a free one\n"
    "  --modbus-tcp [HOST:]PORT  a Modbus TCP converter\n"
    "  --dial [HOST:]PORT        a modem that dials a gateway's listen:// port\n"
    "Line options (before the first line, all but --fault hold for every line):\n"
    "  --baud N                  take as long as a real line would; no time at all otherwise\n"
    "  --bits 10|11|12           bits a byte; 11 by default if a meter on the line uses parity\n"
    "  --reply-delay MS          the meters' pause before a reply\n"
    "  --strict-baud silence|garbage  what a pty set to another speed than the meter's gets\n"
    "  --ninth-bit               read FF 00 x as x with its ninth bit set, and FF FF as FF\n"
    "  --replay FILE             no meters: answer from the output of heat2mqtt's --trace\n"
    "  --modem TYPE[,KEY=VALUE...]  for --dial: plain, text, irz, teleofis or bars, with id, password,\n"
    "                            signal, channel, greeting_pieces, heartbeat, heartbeat_ms, loses_first,\n"
    "                            heartbeat_in_replies, id_in_packets, call_requests, call_ms and redial_ms\n"
    "  --fault NAME[,KEY=VALUE...]  switch a fault on\n"
    "  --copies N                N such lines, on consecutive ports or with consecutive modem ids\n"
    "Options:\n"
    "  --speed N, --freeze       run the meters' clocks N times faster, or not at all\n"
    "  --start TIME              their time at the start, as 2026-01-31T12:00:00; the host's by default\n"
    "  --timezone ZONE           their zone, daylight saving included; the host's by default\n"
    "  --seed N                  for serial numbers, values and random faults\n"
    "  --quiet, --help, --version\n"
    "\n"
    "Meters: MODEL[:ADDRESS[-LAST]][,KEY=VALUE...]. Every model takes serial=N, baud=N, drift=SECONDS and\n"
    "fill=N (records in each archive), and for one archive NAME=N, NAME_cells=N and NAME_first=CELL.\n"
    "A Modbus meter also takes framing=rtu|ascii. A heat meter also takes\n"
    "season=winter|summer|year, heat_factor=X, mass_factor=X and swapped_pipes=1.\n";

void print_help(void)
{
    fputs(usage, stdout);
    for (size_t i = 0; meter_type_at(i); i++) {
        const SimMeterType *type = meter_type_at(i);
        printf("  %-12s %s\n", type->name, type->summary);
        if (type->options && type->options[0])
            printf("  %-12s   %s\n", "", type->options);
    }
    puts("\nFaults, limited by count=N, skip=N, probability=0..1 and function=N:");
    fault_print_help();
    puts(
        "\nWhile it runs, it takes JSON lines on stdin, such as {\"op\":\"append\",\"archive\":\"hourly\"}.\n"
        "docs/simulator.md lists the operations.");
}
