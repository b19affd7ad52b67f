/* The status page's certificate and key. */
#include "tls.h"

#include "heat2mqtt/status/server.h"

#include <openssl/err.h>

static bool refuse(struct error *error, const char *key, const char *path, const char *cure)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    error_set(error, STATUS_INVALID, "web.tls.%s: %s cannot be used (%s); %s", key, path,
              reason ? reason : "it cannot be read", cure);
    ERR_clear_error();
    return false;
}

static bool load_files(SSL_CTX *tls, const struct site *site, struct error *error)
{
    const char *cert_file = site->web.cert_file, *key_file = site->web.key_file;
    /* Without a passphrase to try, OpenSSL would stop the gateway to ask for one on the terminal. */
    SSL_CTX_set_default_passwd_cb_userdata(tls, "");
    if (SSL_CTX_use_certificate_chain_file(tls, cert_file) != 1)
        return refuse(error, "cert_file", cert_file, "give the certificate in PEM, followed by its chain");
    if (SSL_CTX_use_PrivateKey_file(tls, key_file, SSL_FILETYPE_PEM) != 1 ||
        SSL_CTX_check_private_key(tls) != 1)
        return refuse(error, "key_file", key_file,
                      "give the key of that certificate, in PEM and without a passphrase");
    return true;
}

SSL_CTX *page_tls_open(const struct site *site, struct error *error)
{
    SSL_CTX *tls = SSL_CTX_new(TLS_server_method());
    if (!tls) {
        refuse(error, "cert_file", site->web.cert_file, "check the host's OpenSSL configuration");
        return NULL;
    }
    if (SSL_CTX_get_min_proto_version(tls) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(tls, TLS1_2_VERSION);
    SSL_CTX_set_options(tls, SSL_OP_NO_RENEGOTIATION);
    SSL_CTX_set_session_cache_mode(tls,
                                   SSL_SESS_CACHE_OFF); /* tickets resume a session at no cost in memory */
    if (load_files(tls, site, error))
        return tls;
    SSL_CTX_free(tls);
    return NULL;
}

enum status web_check(const struct site *site, struct error *error)
{
    if (!site->web.enabled || !site->web.cert_file)
        return STATUS_OK;
    SSL_CTX *tls = page_tls_open(site, error);
    const enum status status = tls ? STATUS_OK : error->status;
    SSL_CTX_free(tls);
    return status;
}
