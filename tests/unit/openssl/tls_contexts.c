#include "tls_contexts.h"

SSL_CTX *server_context, *client_context;

int make_contexts(void **state)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    X509 *certificate = X509_new();

    (void)state;
    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 3600);
    X509_set_pubkey(certificate, key);
    X509_sign(certificate, key, EVP_sha256());
    server_context = SSL_CTX_new(TLS_server_method());
    client_context = SSL_CTX_new(TLS_client_method());
    SSL_CTX_set1_groups_list(client_context, "P-256"); /* The sweeps make hundreds of handshakes. */

    const int used = SSL_CTX_use_cert_and_key(server_context, certificate, key, NULL, 1);

    X509_free(certificate);
    EVP_PKEY_free(key);
    return used ? 0 : -1;
}

int free_contexts(void **state)
{
    (void)state;
    SSL_CTX_free(server_context);
    SSL_CTX_free(client_context);
    return 0;
}
