/* The final statuses that the server answers with. */
#ifndef SERVER_HTTP_STATUS_H
#define SERVER_HTTP_STATUS_H

enum status {
    STATUS_OK,
    STATUS_BAD_REQUEST,
    STATUS_NOT_FOUND,
    STATUS_METHOD_NOT_ALLOWED,
    STATUS_REQUEST_TIMEOUT,
    STATUS_TARGET_TOO_LONG,
    STATUS_EXPECTATION_FAILED,
    STATUS_HEAD_TOO_LARGE,
    STATUS_SERVER_ERROR,
    STATUS_NOT_IMPLEMENTED,
    STATUS_VERSION_NOT_SUPPORTED,
    STATUS_COUNT
};

/* Why a request is refused. Zeroed, it says that there is no fault. */
struct fault {
    enum status status;
    const char *detail; /* For the reply's body, or NULL. Always the program's own words. */
};

static inline struct fault bad_request(const char *detail)
{
    return (struct fault){STATUS_BAD_REQUEST, detail};
}

/* Returns the three digits, a space and the reason. */
static inline const char *status_text(enum status status)
{
    static const char *const texts[STATUS_COUNT] = {
        [STATUS_OK] = "200 OK",
        [STATUS_BAD_REQUEST] = "400 Bad Request",
        [STATUS_NOT_FOUND] = "404 Not Found",
        [STATUS_METHOD_NOT_ALLOWED] = "405 Method Not Allowed",
        [STATUS_REQUEST_TIMEOUT] = "408 Request Timeout",
        [STATUS_TARGET_TOO_LONG] = "414 URI Too Long",
        [STATUS_EXPECTATION_FAILED] = "417 Expectation Failed",
        [STATUS_HEAD_TOO_LARGE] = "431 Request Header Fields Too Large",
        [STATUS_SERVER_ERROR] = "500 Internal Server Error",
        [STATUS_NOT_IMPLEMENTED] = "501 Not Implemented",
        [STATUS_VERSION_NOT_SUPPORTED] = "505 HTTP Version Not Supported",
    };

    return texts[status];
}

#endif
