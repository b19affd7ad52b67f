/* Names the cause of a failed TLS handshake. */
#include "tls_probe.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <sys/socket.h>

#define ALERT_WAIT_US 500000

static const char *openssl_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    return reason ? reason : "the connection was closed, or timed out";
}

static enum status load_files(SSL_CTX *context, const struct tls_config *tls, struct error *error)
{
    if (tls->ca_file ? SSL_CTX_load_verify_locations(context, tls->ca_file, NULL) != 1
                     : SSL_CTX_set_default_verify_paths(context) != 1)
        return error_set(error, STATUS_INVALID, "TLS: tls.ca_file holds no usable PEM certificate (%s)",
                         openssl_reason());
    if (!tls->cert_file)
        return STATUS_OK;
    if (SSL_CTX_use_certificate_chain_file(context, tls->cert_file) != 1)
        return error_set(error, STATUS_INVALID, "TLS: tls.cert_file holds no usable PEM certificate (%s)",
                         openssl_reason());
    SSL_CTX_set_default_passwd_cb_userdata(context, (void *)(tls->key_password ? tls->key_password : ""));
    if (SSL_CTX_use_PrivateKey_file(context, tls->key_file ? tls->key_file : tls->cert_file,
                                    SSL_FILETYPE_PEM) != 1)
        return error_set(
            error, STATUS_INVALID,
            "TLS: the client's key cannot be used (%s); check tls.key_file and tls.key_password, "
            "and that the key belongs to tls.cert_file",
            openssl_reason());
    return STATUS_OK;
}

static enum status explain_certificate(long verdict, struct error *error)
{
    if (verdict == X509_V_ERR_CERT_HAS_EXPIRED)
        return error_set(error, STATUS_REFUSED,
                         "TLS: the broker's certificate has expired; renew it, or check this host's date");
    if (verdict == X509_V_ERR_CERT_NOT_YET_VALID)
        return error_set(error, STATUS_REFUSED,
                         "TLS: the broker's certificate is not yet valid; check this host's date");
    return error_set(error, STATUS_REFUSED,
                     "TLS: the broker's certificate is not trusted (%s); name its authority in tls.ca_file",
                     X509_verify_cert_error_string(verdict));
}

static enum status explain_failure(const SSL *session, const struct tls_config *tls, struct error *error)
{
    const long verdict = SSL_get_verify_result(session);
    if (verdict != X509_V_OK)
        return explain_certificate(verdict, error);
    const char *reason = openssl_reason();
    const bool about_us = strstr(reason, "alert") && (strstr(reason, "certificate") || strstr(reason, " ca"));
    if (about_us && tls->cert_file)
        return error_set(error, STATUS_REFUSED,
                         "TLS: the broker refuses the client certificate (%s); check tls.cert_file", reason);
    if (about_us)
        return error_set(
            error, STATUS_REFUSED,
            "TLS: the broker wants a client certificate (%s); set tls.cert_file and tls.key_file", reason);
    return error_set(error, STATUS_REFUSED,
                     "TLS: the handshake failed (%s); check that this port speaks TLS, and tls.alpn", reason);
}

static bool certificate_names(const SSL *session, const char *host)
{
    X509 *certificate = SSL_get0_peer_certificate(session);
    return certificate && (X509_check_host(certificate, host, 0, 0, NULL) == 1 ||
                           X509_check_ip_asc(certificate, host, 0) == 1);
}

/* Under TLS 1.3 the verdict on the client's certificate comes after the handshake. */
static bool alert_follows(SSL *session, int fd)
{
    const struct timeval wait = {.tv_usec = ALERT_WAIT_US};
    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof wait);
    char byte;
    return SSL_read(session, &byte, 1) <= 0 && strstr(openssl_reason(), "alert");
}

static enum status shake_hands(SSL *session, int fd, const char *host, const struct tls_config *tls,
                               struct error *error)
{
    SSL_set_fd(session, fd);
    SSL_set_verify(session, SSL_VERIFY_PEER, NULL);
    SSL_set_tlsext_host_name(session, host);
    if (tls->alpn) {
        struct buffer protocols = {0};
        buffer_format(&protocols, "%c%s", (char)strlen(tls->alpn), tls->alpn);
        SSL_set_alpn_protos(session, (const unsigned char *)protocols.data, (unsigned)protocols.size);
        buffer_free(&protocols);
    }
    if (SSL_connect(session) != 1)
        return explain_failure(session, tls, error);
    if (tls->verify_host && !certificate_names(session, host))
        return error_set(
            error, STATUS_REFUSED,
            "TLS: host name mismatch: the broker's certificate is not for %s; put a name that it "
            "carries in the URL",
            host);
    if (alert_follows(session, fd))
        return explain_failure(session, tls, error);
    SSL_shutdown(session);
    return STATUS_OK;
}

enum status tls_probe(int fd, const char *host, const struct tls_config *tls, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    enum status status = context ? load_files(context, tls, error)
                                 : error_set(error, STATUS_FAILED, "TLS: %s", openssl_reason());
    SSL *session = status == STATUS_OK ? SSL_new(context) : NULL;
    if (session)
        status = shake_hands(session, fd, host, tls, error);
    SSL_free(session);
    SSL_CTX_free(context);
    OPENSSL_thread_stop();
    return status;
}
