/* The certificate, chain and private key that the server presents. */
#ifndef SERVER_NET_CREDENTIALS_H
#define SERVER_NET_CREDENTIALS_H

#include <openssl/x509.h>
#include <stdbool.h>

struct credentials {
    EVP_PKEY *key;
    X509 *certificate; /* The one that `key` belongs to. */
    STACK_OF(X509) * chain;
};

/* Reads PEM or DER files into zeroed `credentials`; `key_path` is NULL if `cert_path` has the key
 * too. On failure, logs the file and the cause. Either way, the caller calls credentials_clear. */
bool credentials_read(struct credentials *credentials, const char *cert_path, const char *key_path);

void credentials_clear(struct credentials *credentials);

#endif
