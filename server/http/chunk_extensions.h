/* Checks what follows a chunk's size on its line, a byte at a time (RFC 9112, 7.1.1):
 *
 *   *( BWS ";" BWS token [ BWS "=" BWS ( token / quoted-string ) ] ) CR
 */
#ifndef SERVER_HTTP_CHUNK_EXTENSIONS_H
#define SERVER_HTTP_CHUNK_EXTENSIONS_H

enum extensions {
    EXTENSIONS_START, /* After the size, or a quoted value. */
    EXTENSIONS_BEFORE_SEMICOLON,
    EXTENSIONS_BEFORE_NAME,
    EXTENSIONS_NAME,
    EXTENSIONS_AFTER_NAME,
    EXTENSIONS_BEFORE_VALUE,
    EXTENSIONS_VALUE,
    EXTENSIONS_QUOTED,
    EXTENSIONS_ESCAPED,
    EXTENSIONS_ENDED, /* The byte was the line's CR. */
    EXTENSIONS_WRONG
};

/* Returns the state that `byte` leads to. */
enum extensions extensions_next(enum extensions state, unsigned char byte);

#endif
