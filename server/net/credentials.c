/* Finds the certificates and the key in their files, or says what a file holds instead. */
#include "net/credentials.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pkcs12.h>
#include <string.h>

#include "log.h"
#include "net/key_file.h"

static const char *const certificate_labels[] = {"CERTIFICATE", "PKCS7", "PKCS #7 SIGNED DATA",
                                                 "CMS", NULL};
static const char *const key_labels[] = {"PRIVATE KEY", NULL};

static bool has_block(const struct key_file *file, const char *label)
{
    return pem_find(file->text, (const char *const[]){label, NULL}) != NULL;
}

static bool is_der(const struct key_file *file, const ASN1_ITEM *type)
{
    const unsigned char *at = file->bytes;
    ASN1_VALUE *value = ASN1_item_d2i(NULL, &at, (long)file->length, type);
    bool is = value != NULL;

    ASN1_item_free(value, type);
    return is;
}

/* Refuses a file that lacks what is wanted: by what it has, if that is a common mistake. */
static bool refuse_contents(const struct key_file *file, const char *otherwise)
{
    if (is_der(file, ASN1_ITEM_rptr(PKCS12)) || has_block(file, "PKCS12"))
        return key_file_refuse(file,
                               "the file is PKCS #12; convert it with 'openssl pkcs12 -noenc'");
    if (has_block(file, "CERTIFICATE REQUEST") || is_der(file, ASN1_ITEM_rptr(X509_REQ)))
        return key_file_refuse(file, "the file is a request for a certificate (a CSR)");
    if (has_block(file, "PUBLIC KEY"))
        return key_file_refuse(file, "the file has a public key");
    /* That is how "-----BEGIN" looks in base64, as a Kubernetes secret shows it. */
    if (strstr(file->text, "LS0tLS1CRUdJT"))
        return key_file_refuse(file, "the file is PEM in base64; decode it with 'base64 -d'");
    return key_file_refuse(file, otherwise);
}

static bool add_certificate(STACK_OF(X509) * list, X509 *certificate)
{
    if (certificate && sk_X509_push(list, certificate) > 0)
        return true;
    X509_free(certificate);
    return false;
}

/* Adds the certificates of a PKCS #7 bundle. Returns false if `der` is no such thing. */
static bool add_bundle(STACK_OF(X509) * list, const unsigned char *der, long length)
{
    PKCS7 *bundle = d2i_PKCS7(NULL, &der, length);
    bool added = bundle && PKCS7_type_is_signed(bundle) && bundle->d.sign &&
                 X509_add_certs(list, bundle->d.sign->cert, X509_ADD_FLAG_UP_REF);

    PKCS7_free(bundle);
    return added;
}

/* Windows labels a bundle "CERTIFICATE" too, so a block is judged by its contents. */
static bool add_block(STACK_OF(X509) * list, struct key_file *file, const char *begin)
{
    long length = key_file_decode(file, begin);
    const unsigned char *at = file->block;

    return add_certificate(list, d2i_X509(NULL, &at, length)) ||
           add_bundle(list, file->block, length);
}

static bool read_certificates(struct key_file *file, STACK_OF(X509) * list)
{
    const unsigned char *at = file->bytes;
    const unsigned char *end = at + file->length;

    while (at < end && add_certificate(list, d2i_X509(NULL, &at, end - at))) {
    }
    if (sk_X509_num(list) > 0)
        return at == end ||
               key_file_refuse(file, "what follows a DER certificate is not another one");

    (void)add_bundle(list, file->bytes, (long)file->length);
    for (const char *text = file->text; (text = pem_find(text, certificate_labels)); text++) {
        if (!add_block(list, file, text))
            return log_error("%s '%s': certificate %d is damaged or cut short", file->flag,
                             file->path, sk_X509_num(list) + 1);
    }
    if (sk_X509_num(list) > 0)
        return true;
    if (pem_find(file->text, key_labels))
        return key_file_refuse(file, "the file has a private key but no certificate");
    return refuse_contents(file, "the file has no certificate in PEM or DER form");
}

static bool is_encrypted(const struct key_file *file)
{
    return has_block(file, "ENCRYPTED PRIVATE KEY") || strstr(file->text, "4,ENCRYPTED") ||
           is_der(file, ASN1_ITEM_rptr(X509_SIG));
}

static bool read_key(struct key_file *file, EVP_PKEY **key)
{
    if (is_encrypted(file))
        return key_file_refuse(file,
                               "the private key is encrypted; decrypt it with 'openssl pkey'");

    const char *begin = pem_find(file->text, key_labels);
    long length = begin ? key_file_decode(file, begin) : (long)file->length;
    const unsigned char *at = begin ? file->block : file->bytes;

    *key = d2i_AutoPrivateKey(NULL, &at, length);
    if (*key)
        return true;
    if (begin)
        return key_file_refuse(file, "the private key is damaged, cut short or not one for TLS");
    return refuse_contents(file, "the file has no private key in PEM or DER form; --key names one");
}

bool certificate_is_current(const X509 *certificate)
{
    const time_t now = time(NULL);
    const int start =
        ASN1_TIME_cmp_time_t(X509_get0_notBefore(certificate), now); /* -2: unreadable. */

    return (start == -1 || start == 0) &&
           ASN1_TIME_cmp_time_t(X509_get0_notAfter(certificate), now) > 0;
}

static bool is_better(const X509 *certificate, const X509 *best)
{
    if (certificate_is_current(certificate) != certificate_is_current(best))
        return certificate_is_current(certificate);
    return ASN1_TIME_compare(X509_get0_notAfter(certificate), X509_get0_notAfter(best)) > 0;
}

/* Takes the key's own certificates out of the chain, wherever the file had them; keeps the best. */
static bool pick_certificate(struct credentials *credentials)
{
    for (int i = 0; i < sk_X509_num(credentials->chain);) {
        X509 *certificate = sk_X509_value(credentials->chain, i);

        if (X509_check_private_key(certificate, credentials->key) != 1) {
            i++;
            continue;
        }
        (void)sk_X509_delete(credentials->chain, i);
        if (!credentials->certificate || is_better(certificate, credentials->certificate)) {
            X509_free(credentials->certificate);
            credentials->certificate = certificate;
        } else {
            X509_free(certificate);
        }
    }
    return credentials->certificate != NULL;
}

bool credentials_read(struct credentials *credentials, const char *cert_path, const char *key_path,
                      bool again)
{
    struct key_file cert = {.flag = "--cert", .path = cert_path, .again = again};
    struct key_file key = {.flag = "--key", .path = key_path, .again = again};

    credentials->chain = sk_X509_new_null();
    if (!credentials->chain)
        return key_file_refuse(&cert, strerror(ENOMEM));

    bool done = key_file_read(&cert) && read_certificates(&cert, credentials->chain) &&
                (!key_path || key_file_read(&key)) &&
                read_key(key_path ? &key : &cert, &credentials->key);
    if (done && !pick_certificate(credentials))
        done = log_error("the private key in '%s' does not match the certificate in '%s'",
                         key_path ? key_path : cert_path, cert_path);

    key_file_clear(&cert);
    key_file_clear(&key);
    ERR_clear_error(); /* Left by the forms that were tried and didn't fit. */
    return done;
}

void credentials_clear(struct credentials *credentials)
{
    EVP_PKEY_free(credentials->key);
    X509_free(credentials->certificate);
    sk_X509_pop_free(credentials->chain, X509_free);
}
