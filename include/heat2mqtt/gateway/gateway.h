/* The daemon: wires store, buses, commands and destinations together and serves signals. */
#pragma once

/* Runs until SIGTERM or SIGINT; returns the exit status. */
int gateway_run(const char *config_path);
