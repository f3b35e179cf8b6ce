/* The server's TLS settings, and the certificate that it makes when it is given none. */
#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>

#include "log.h"
#include "net/credentials.h"

static const char *openssl_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_get_error());

    return reason ? reason : "out of memory";
}

static bool name_localhost(X509 *certificate)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    X509_EXTENSION *hosts =
        X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, "DNS:localhost,IP:127.0.0.1,IP:::1");
    bool done = hosts && X509_add_ext(certificate, hosts, -1) &&
                X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_ASC,
                                           (const unsigned char *)"localhost", -1, -1, 0) &&
                X509_set_issuer_name(certificate, name);

    X509_EXTENSION_free(hosts);
    return done;
}

static bool make_self_signed(struct credentials *credentials)
{
    const long day = 24L * 60 * 60;
    X509 *certificate = X509_new();
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    uint64_t serial; /* Random, because browsers refuse two certificates with the same one. */

    credentials->certificate = certificate;
    credentials->key = key;
    if (certificate && key && RAND_bytes((unsigned char *)&serial, sizeof(serial)) == 1 &&
        ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial) &&
        X509_set_version(certificate, X509_VERSION_3) && name_localhost(certificate) &&
        X509_gmtime_adj(X509_getm_notBefore(certificate), -day) &&
        X509_gmtime_adj(X509_getm_notAfter(certificate), 365 * day) &&
        X509_set_pubkey(certificate, key) && X509_sign(certificate, key, EVP_sha256()) > 0)
        return true;
    return log_error("cannot make a certificate: %s", openssl_reason());
}

static bool present(SSL_CTX *context, const char *cert_path, const char *key_path)
{
    struct credentials credentials = {0};
    bool done = cert_path ? credentials_read(&credentials, cert_path, key_path)
                          : make_self_signed(&credentials);

    if (done && !SSL_CTX_use_cert_and_key(context, credentials.certificate, credentials.key,
                                          credentials.chain, 1))
        done = log_error("cannot use the certificate '%s': %s",
                         cert_path ? cert_path : "self-signed", openssl_reason());
    credentials_clear(&credentials);
    return done;
}

SSL_CTX *tls_context_create(const char *cert_path, const char *key_path)
{
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    if (!context) {
        log_error("cannot start TLS: %s", openssl_reason());
        return NULL;
    }

    if (SSL_CTX_get_min_proto_version(context) < TLS1_2_VERSION)
        SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    /* A request says where it ends, so a client that half-closes without close_notify can't be
     * mistaken for one that finished, and still gets its replies. */
    SSL_CTX_set_options(context, SSL_OP_IGNORE_UNEXPECTED_EOF | SSL_OP_NO_RENEGOTIATION);
    /* Sessions resume by ticket, so that the server keeps nothing for clients that have left. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);

    if (!present(context, cert_path, key_path)) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}
