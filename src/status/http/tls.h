/* HTTPS for the status page. */
#pragma once

#include "heat2mqtt/config/site.h"

#include <openssl/ssl.h>

/* Reads the files of web.tls. NULL with an error that names the file and the cure. */
SSL_CTX *page_tls_open(const struct site *site, struct error *error);
