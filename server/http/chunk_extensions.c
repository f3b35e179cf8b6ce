/* The grammar of chunk extensions. llhttp 8 refuses valid ones, such as ";a=b;c=d", so it never
 * sees them. The server never leaves the "C" locale.
 */
#include "http/chunk_extensions.h"

#include <ctype.h>
#include <stdbool.h>
#include <string.h>

static bool is_token(unsigned char byte)
{
    return isalnum(byte) || (byte != '\0' && strchr("!#$%&'*+-.^_`|~", byte));
}

/* Where an extension may end. After a blank, another must follow. */
static enum extensions end_extension(unsigned char byte, enum extensions after_blank)
{
    if (byte == ';')
        return EXTENSIONS_BEFORE_NAME;
    if (byte == '\r')
        return EXTENSIONS_ENDED;
    return isblank(byte) ? after_blank : EXTENSIONS_WRONG;
}

static enum extensions in_quotes(enum extensions state, unsigned char byte)
{
    if (iscntrl(byte) && byte != '\t')
        return EXTENSIONS_WRONG;
    if (state == EXTENSIONS_ESCAPED)
        return EXTENSIONS_QUOTED;
    if (byte == '"')
        return EXTENSIONS_START;
    return byte == '\\' ? EXTENSIONS_ESCAPED : EXTENSIONS_QUOTED;
}

/* For the states that let blanks pass, given a byte that isn't one. */
static enum extensions after_blanks(enum extensions state, unsigned char byte)
{
    if (state == EXTENSIONS_BEFORE_NAME)
        return is_token(byte) ? EXTENSIONS_NAME : EXTENSIONS_WRONG;
    if (state == EXTENSIONS_BEFORE_VALUE && byte == '"')
        return EXTENSIONS_QUOTED;
    if (state == EXTENSIONS_BEFORE_VALUE)
        return is_token(byte) ? EXTENSIONS_VALUE : EXTENSIONS_WRONG;
    if (state == EXTENSIONS_AFTER_NAME && byte == '=')
        return EXTENSIONS_BEFORE_VALUE;
    return byte == ';' ? EXTENSIONS_BEFORE_NAME : EXTENSIONS_WRONG;
}

enum extensions extensions_next(enum extensions state, unsigned char byte)
{
    switch (state) {
    case EXTENSIONS_START:
        return end_extension(byte, EXTENSIONS_BEFORE_SEMICOLON);
    case EXTENSIONS_NAME:
        if (byte == '=')
            return EXTENSIONS_BEFORE_VALUE;
        return is_token(byte) ? state : end_extension(byte, EXTENSIONS_AFTER_NAME);
    case EXTENSIONS_VALUE:
        return is_token(byte) ? state : end_extension(byte, EXTENSIONS_BEFORE_SEMICOLON);
    case EXTENSIONS_QUOTED:
    case EXTENSIONS_ESCAPED:
        return in_quotes(state, byte);
    default:
        return isblank(byte) ? state : after_blanks(state, byte);
    }
}
