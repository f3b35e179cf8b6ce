/* Reads certificates and keys as people have them. Each file is read once, so it may be a pipe, and
 * every copy of it is wiped.
 */
#include "net/credentials.h"

#include <errno.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/pkcs12.h>
#include <string.h>

#include "log.h"

enum {
    MAX_FILE_SIZE = 1024 * 1024
};

/* One file, both as DER would have it and as PEM would. */
struct file {
    const char *flag;
    const char *path;
    unsigned char *bytes;
    size_t length;
    char *text; /* Terminated. */
};

static bool refuse(const struct file *file, const char *why)
{
    log_error("%s '%s': %s", file->flag, file->path, why);
    return false;
}

/* Leaves printable ASCII in lines that have no margin and aren't empty. PEM is ASCII, so this
 * undoes byte-order marks, UTF-16, other line ends and indentation, and can't change a valid block.
 * Returns the length written, which is at most `length`. */
static size_t keep_plain_lines(const unsigned char *bytes, size_t length, char *text)
{
    size_t end = 0;

    for (size_t i = 0; i < length; i++) {
        bool at_line_start = end == 0 || text[end - 1] == '\n';

        if (bytes[i] == '\r' || bytes[i] == '\n') {
            if (!at_line_start)
                text[end++] = '\n';
        } else if (bytes[i] >= ' ' && bytes[i] <= '~' && !(bytes[i] == ' ' && at_line_start)) {
            text[end++] = (char)bytes[i];
        }
    }
    return end;
}

static bool file_read(struct file *file)
{
    FILE *in = fopen(file->path, "rbe");
    if (!in)
        return refuse(file, strerror(errno));

    setvbuf(in, NULL, _IONBF, 0); /* stdio's buffer would keep a copy of the key. */
    file->bytes = malloc(MAX_FILE_SIZE + 1);
    file->text = malloc(MAX_FILE_SIZE + 1);
    if (file->bytes && file->text)
        file->length = fread(file->bytes, 1, MAX_FILE_SIZE + 1, in);
    bool failed = !file->bytes || !file->text || ferror(in);
    int error = errno;
    fclose(in);

    if (failed)
        return refuse(file, strerror(error));
    if (file->length > MAX_FILE_SIZE)
        return refuse(file, "the file is over 1 MiB, too large for a certificate or a key");
    file->text[keep_plain_lines(file->bytes, file->length, file->text)] = '\0';
    return file->text[0] != '\0' || refuse(file, "the file is empty");
}

static void file_clear(struct file *file)
{
    if (file->bytes && file->text) {
        OPENSSL_cleanse(file->bytes, file->length);
        OPENSSL_cleanse(file->text, file->length);
    }
    free(file->bytes);
    free(file->text);
}

/* Returns where the first PEM block in `text` begins whose label ends with `label`, or NULL. It
 * need not begin a line: files are often joined with no line end between them. */
static const char *find_block(const char *text, const char *label)
{
    static const char begin[] = "-----BEGIN ";

    for (; (text = strstr(text, begin)) != NULL; text += strlen(begin)) {
        const char *name = text + strlen(begin);
        size_t length = strcspn(name, "-\n");

        if (length >= strlen(label) &&
            memcmp(name + length - strlen(label), label, strlen(label)) == 0)
            return text;
    }
    return NULL;
}

/* Returns a BIO that reads the block at `begin` and nothing after it, or NULL. */
static BIO *open_block(const char *begin)
{
    const char *end = strstr(begin, "\n-----END ");

    end = end ? strstr(end + strlen("\n-----END "), "-----") : NULL;
    return end ? BIO_new_mem_buf(begin, (int)(end + strlen("-----") - begin)) : NULL;
}

static bool is_der(const struct file *file, const ASN1_ITEM *type)
{
    const unsigned char *at = file->bytes;
    ASN1_VALUE *value = ASN1_item_d2i(NULL, &at, (long)file->length, type);
    bool is = value != NULL;

    ASN1_item_free(value, type);
    return is;
}

static bool add_certificate(STACK_OF(X509) * list, X509 *certificate)
{
    if (certificate && sk_X509_push(list, certificate) > 0)
        return true;
    X509_free(certificate);
    return false;
}

static bool read_certificates(const struct file *file, STACK_OF(X509) * list)
{
    const unsigned char *at = file->bytes;
    const unsigned char *end = at + file->length;

    while (at < end && add_certificate(list, d2i_X509(NULL, &at, end - at))) {
    }
    if (sk_X509_num(list) > 0)
        return at == end || refuse(file, "what follows a DER certificate is not another one");

    for (const char *text = file->text; (text = find_block(text, "CERTIFICATE")) != NULL; text++) {
        BIO *block = open_block(text);
        bool added = block && add_certificate(list, PEM_read_bio_X509_AUX(block, NULL, NULL, NULL));

        BIO_free(block);
        if (!added)
            return log_error("%s '%s': certificate %d is damaged or cut short", file->flag,
                             file->path, sk_X509_num(list) + 1);
    }
    if (sk_X509_num(list) > 0)
        return true;

    if (is_der(file, ASN1_ITEM_rptr(PKCS12)))
        return refuse(file, "the file is PKCS #12; convert it with 'openssl pkcs12 -noenc'");
    if (find_block(file->text, "PRIVATE KEY"))
        return refuse(file, "the file has a private key but no certificate");
    return refuse(file, "the file has no certificate in PEM or DER form");
}

static bool is_encrypted(const struct file *file)
{
    return find_block(file->text, "ENCRYPTED PRIVATE KEY") || strstr(file->text, "4,ENCRYPTED") ||
           is_der(file, ASN1_ITEM_rptr(X509_SIG));
}

/* Keeps OpenSSL from asking at the terminal. */
static int give_no_passphrase(char *passphrase, int size, int writing, void *context)
{
    (void)passphrase, (void)size, (void)writing, (void)context;
    return -1;
}

static bool read_key(const struct file *file, EVP_PKEY **key)
{
    const char *text = find_block(file->text, "PRIVATE KEY");

    if (is_encrypted(file))
        return refuse(file, "the private key is encrypted; decrypt it with 'openssl pkey'");
    if (text) {
        BIO *block = open_block(text);

        *key = block ? PEM_read_bio_PrivateKey(block, NULL, give_no_passphrase, NULL) : NULL;
        BIO_free(block);
        return *key || refuse(file, "the private key is damaged, cut short or not one for TLS");
    }

    const unsigned char *at = file->bytes;
    *key = d2i_AutoPrivateKey(NULL, &at, (long)file->length);
    return *key || refuse(file, "the file has no private key in PEM or DER form; --key names one");
}

/* Takes the key's own certificate out of the chain, wherever the file had it. */
static bool pick_certificate(struct credentials *credentials)
{
    for (int i = 0; i < sk_X509_num(credentials->chain); i++) {
        if (X509_check_private_key(sk_X509_value(credentials->chain, i), credentials->key) == 1) {
            credentials->certificate = sk_X509_delete(credentials->chain, i);
            return true;
        }
    }
    return false;
}

bool credentials_read(struct credentials *credentials, const char *cert_path, const char *key_path)
{
    struct file cert = {.flag = "--cert", .path = cert_path};
    struct file key = {.flag = "--key", .path = key_path};

    credentials->chain = sk_X509_new_null();
    if (!credentials->chain)
        return refuse(&cert, strerror(ENOMEM));

    bool done = file_read(&cert) && read_certificates(&cert, credentials->chain) &&
                (!key_path || file_read(&key)) &&
                read_key(key_path ? &key : &cert, &credentials->key);
    if (done && !pick_certificate(credentials))
        done = log_error("the private key in '%s' does not match the certificate in '%s'",
                         key_path ? key_path : cert_path, cert_path);

    file_clear(&cert);
    file_clear(&key);
    ERR_clear_error(); /* Left by the forms that were tried and didn't fit. */
    return done;
}

void credentials_clear(struct credentials *credentials)
{
    EVP_PKEY_free(credentials->key);
    X509_free(credentials->certificate);
    sk_X509_pop_free(credentials->chain, X509_free);
}
