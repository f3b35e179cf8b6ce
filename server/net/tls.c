/* The server's TLS settings, and the certificate that it makes when it is given none.
 *
 * A reload makes a whole new SSL_CTX. Each connection holds a reference to the one that it began
 * with, so the old one goes with its last client, and the tickets that it issued lapse.
 */
#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/rand.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <time.h>

#include "log.h"
#include "net/credentials.h"

enum {
    DATE_SIZE = 32
};

struct tls {
    const char *cert_path;
    const char *key_path;
    pthread_mutex_t lock; /* Held to change `context`, and by other threads to read it. */
    SSL_CTX *context;
};

/* For ALPN, best first, each after its length. */
static const unsigned char http_versions[] = "\x08http/1.1\x08http/1.0";

static const char *openssl_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_get_error());

    return reason ? reason : "out of memory";
}

static bool name_localhost(X509 *certificate)
{
    X509_NAME *name = X509_NAME_new();
    X509_EXTENSION *hosts =
        X509V3_EXT_conf_nid(NULL, NULL, NID_subject_alt_name, "DNS:localhost,IP:127.0.0.1,IP:::1");
    bool done = name && hosts && X509_add_ext(certificate, hosts, -1) &&
                X509_NAME_add_entry_by_NID(name, NID_commonName, MBSTRING_ASC,
                                           (const unsigned char *)"localhost", -1, -1, 0) &&
                X509_set_subject_name(certificate, name) && X509_set_issuer_name(certificate, name);

    X509_NAME_free(name);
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

static const char *format_date(const ASN1_TIME *time, char text[DATE_SIZE])
{
    struct tm parts;

    if (ASN1_TIME_to_tm(time, &parts) && strftime(text, DATE_SIZE, "%Y-%m-%d %H:%M UTC", &parts))
        return text;
    return "a date that can't be read";
}

static void warn_unless_current(const X509 *certificate, const char *which, const char *path)
{
    const ASN1_TIME *start = X509_get0_notBefore(certificate);
    char date[DATE_SIZE];

    if (certificate_is_current(certificate))
        return;
    if (ASN1_TIME_cmp_time_t(start, time(NULL)) > 0)
        log_error("warning: %s in '%s' is not valid until %s", which, path,
                  format_date(start, date));
    else
        log_error("warning: %s in '%s' expired on %s", which, path,
                  format_date(X509_get0_notAfter(certificate), date));
}

static bool read_files(const struct tls *tls, struct credentials *credentials)
{
    if (!credentials_read(credentials, tls->cert_path, tls->key_path, tls->context != NULL))
        return false;
    warn_unless_current(credentials->certificate, "the certificate", tls->cert_path);
    for (int i = 0; i < sk_X509_num(credentials->chain); i++)
        warn_unless_current(sk_X509_value(credentials->chain, i), "an issuer's certificate",
                            tls->cert_path);
    return true;
}

static bool present(const struct tls *tls, SSL_CTX *context)
{
    struct credentials credentials = {0};
    bool done = tls->cert_path ? read_files(tls, &credentials) : make_self_signed(&credentials);

    if (done && !SSL_CTX_use_cert_and_key(context, credentials.certificate, credentials.key,
                                          credentials.chain, 1))
        done = log_error("cannot use the certificate '%s': %s",
                         tls->cert_path ? tls->cert_path : "self-signed", openssl_reason());
    credentials_clear(&credentials);
    return done;
}

/* A client that names only other protocols gets no choice, as from a server without ALPN, and may
 * still speak HTTP/1. An echo has no name, and carries whatever the client likes. */
static int choose_protocol(SSL *ssl, const unsigned char **chosen, unsigned char *chosen_length,
                           const unsigned char *offered, unsigned offered_length, void *unused)
{
    unsigned char *match;

    (void)unused;
    if (SSL_get_app_data(ssl) ||
        SSL_select_next_proto(&match, chosen_length, http_versions, sizeof(http_versions) - 1,
                              offered, offered_length) != OPENSSL_NPN_NEGOTIATED)
        return SSL_TLSEXT_ERR_NOACK;
    *chosen = match;
    return SSL_TLSEXT_ERR_OK;
}

/* On failure, logs the cause and returns NULL. */
static SSL_CTX *create_context(const struct tls *tls)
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
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);

    if (!present(tls, context)) {
        SSL_CTX_free(context);
        return NULL;
    }
    return context;
}

struct tls *tls_create(const char *cert_path, const char *key_path)
{
    struct tls *tls = malloc(sizeof(*tls));
    if (!tls) {
        log_error("cannot start TLS: out of memory");
        return NULL;
    }

    *tls = (struct tls){
        .cert_path = cert_path, .key_path = key_path, .lock = PTHREAD_MUTEX_INITIALIZER};
    tls->context = create_context(tls);
    if (!tls->context) {
        free(tls);
        return NULL;
    }
    return tls;
}

void tls_destroy(struct tls *tls)
{
    if (tls)
        SSL_CTX_free(tls->context);
    free(tls);
}

static bool is_current(const SSL_CTX *context)
{
    return certificate_is_current(SSL_CTX_get0_certificate(context));
}

void tls_reload(struct tls *tls)
{
    SSL_CTX *old = tls->context;
    SSL_CTX *fresh = create_context(tls);
    char date[DATE_SIZE];

    if (!fresh || (is_current(old) && !is_current(fresh))) {
        log_error("keeping the old certificate and key");
        SSL_CTX_free(fresh);
        return;
    }
    pthread_mutex_lock(&tls->lock);
    tls->context = fresh;
    pthread_mutex_unlock(&tls->lock);
    SSL_CTX_free(old);
    log_error("reloaded '%s', whose certificate lasts until %s", tls->cert_path,
              format_date(X509_get0_notAfter(SSL_CTX_get0_certificate(fresh)), date));
}

void tls_accept(struct tls *tls, weir_pool *pool, weir_stream *stream, bool http)
{
    pthread_mutex_lock(&tls->lock);
    SSL_CTX *context = tls->context;
    SSL_CTX_up_ref(context);
    pthread_mutex_unlock(&tls->lock);

    weir_transport *transport = weir_tls_upgrade_create(pool, context, WEIR_TLS_SERVER);

    SSL_CTX_free(context);
    if (weir_stream_upgrade(stream, transport)) {
        weir_transport_destroy(transport);
        weir_stream_reset(stream, -ENOMEM);
    } else if (!http) {
        /* Any app data marks an echo, for choose_protocol. If this fails, the client hears of HTTP.
         */
        SSL_set_app_data(weir_tls_transport_ssl(transport), tls);
    }
}

/* OpenSSL keeps the client's half of the key exchange for programs that want to look at it, at a
 * cost to every idle connection. Setting a key's type is the public way to empty it. */
void tls_finish_handshake(const weir_transport *transport)
{
    EVP_PKEY *key = NULL;

    if (SSL_get_peer_tmp_key(weir_tls_transport_ssl(transport), &key) &&
        !EVP_PKEY_set_type(key, EVP_PKEY_EC))
        ERR_clear_error();
    EVP_PKEY_free(key);
}
