/* The certificate, chain and private key that the server presents. */
#ifndef SERVER_NET_CREDENTIALS_H
#define SERVER_NET_CREDENTIALS_H

#include <openssl/x509.h>
#include <stdbool.h>

struct credentials {
    EVP_PKEY *key;
    X509 *certificate; /* Of those that `key` belongs to, the best: see credentials_read. */
    STACK_OF(X509) * chain;
};

/* Reads PEM or DER files into zeroed `credentials`; `key_path` is NULL if `cert_path` has the key
 * too, and `again` says that they have been read before. Among certificates for the key, one that
 * is valid now wins, and then the one that lasts longest.
 *
 * On failure, logs the file and the cause. Either way, the caller calls credentials_clear. */
bool credentials_read(struct credentials *credentials, const char *cert_path, const char *key_path,
                      bool again);

void credentials_clear(struct credentials *credentials);

/* Returns whether the present lies within the certificate's dates. */
bool certificate_is_current(const X509 *certificate);

#endif
