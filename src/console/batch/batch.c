/* Hands a batch to the gateway, or else runs it here. */
#include "../local_socket.h"
#include "members.h"

enum exit_status batch_run(const struct batch_request *request, struct site *site,
                           const struct console_terminal *terminal)
{
    char key[BATCH_KEY_SIZE];
    struct buffer text = {0};
    enum exit_status status = EXIT_FAILED;
    batch_key(request, site, key);
    local_socket_write_batch(&text, request, key);
    if (!run_ask_gateway(&(struct run){.request = &request->each, .terminal = terminal, .site = site}, &text,
                         &status))
        status = batch_run_here(request, site, terminal);
    buffer_free(&text);
    return status;
}
