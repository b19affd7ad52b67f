/* Puts text as people type it into the form that libconfig parses. */
#include "cfgfile_text.h"

#include "heat2mqtt/util/memory.h"
#include "heat2mqtt/util/text.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define MAX_DEPTH 32
#define MAX_KEYS 1024 /* in one group: libconfig searches them one by one */
#define MAX_KEY_LENGTH 96
#define KEY_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-"

enum kind { KIND_INT, KIND_INT64, KIND_FLOAT, KIND_BOOL, KIND_STRING, KIND_NESTED };

struct scanner {
    const char *name;
    const char *at;
    unsigned line, depth;
    char key[MAX_KEY_LENGTH + 1]; /* the last one that was followed by '=' */
    struct buffer *out;
    struct error *error;
};

struct quotes {
    const char *open;
    const char *close[3];
};

static const struct quotes all_quotes[] = {
    {"\"", {"\"", "”", "“"}}, {"“", {"”", "\"", "“"}}, {"”", {"”", "\""}}, {"„", {"“", "”", "\""}},
    {"«", {"»", "\""}},       {"'", {"'", "’"}},       {"‘", {"’", "'"}},
};

static bool scan_value(struct scanner *scanner, bool in_list, enum kind *kind);

/* Messages name keys, never values: a value may be a password. */
__attribute__((format(printf, 2, 3))) static bool fail(struct scanner *scanner, const char *format, ...)
{
    char text[ERROR_TEXT_SIZE];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    error_set(scanner->error, STATUS_INVALID, "%s:%u: %s%s%s", scanner->name, scanner->line, scanner->key,
              scanner->key[0] ? ": " : "", text);
    return false;
}

static size_t prefix_length(const char *text, const char *prefix)
{
    if (*text != *prefix)
        return 0;
    const size_t length = strlen(prefix);
    return strncmp(text, prefix, length) == 0 ? length : 0;
}

static size_t blank_length(const char *text)
{
    /* Non-breaking, figure, thin, zero-width and narrow spaces, and the byte-order mark. */
    static const char *const blanks[] = {"\u00A0", "\u2007", "\u2009", "\u200B", "\u202F", "\uFEFF"};
    size_t length = 0;
    while (text[length] == ' ' || text[length] == '\t' || text[length] == '\f' || text[length] == '\v')
        length++;
    for (size_t i = 0; length == 0 && (uint8_t)*text >= 0x80 && i < COUNT_OF(blanks); i++)
        length = prefix_length(text, blanks[i]);
    return length;
}

static void advance_to(struct scanner *scanner, const char *end)
{
    for (; scanner->at < end; scanner->at++) {
        if (*scanner->at == '\n') {
            scanner->line++;
            buffer_char(scanner->out, '\n');
        }
    }
}

/* Stops at a comment that is never closed, for unexpected() to name. */
static void skip_blanks(struct scanner *scanner)
{
    for (;;) {
        const char *at = scanner->at, *end = prefix_length(at, "/*") ? strstr(at + 2, "*/") : NULL;
        if (*at == '#' || prefix_length(at, "//"))
            end = strchrnul(at, '\n');
        else if (end)
            end += 2;
        else
            end = at + (*at == '\n' ? 1 : blank_length(at));
        if (end == at)
            return;
        advance_to(scanner, end);
    }
}

static bool unexpected(struct scanner *scanner, const char *expected)
{
    if (prefix_length(scanner->at, "/*"))
        return fail(scanner, "this comment is never closed; end it with */");
    if (prefix_length(scanner->at, "@include")) {
        scanner->key[0] = '\0';
        return fail(scanner,
                    "@include is not supported; paste the text here (secrets can come from password_file)");
    }
    return fail(scanner, "syntax error: %s", expected);
}

static bool ends_value(const char *text)
{
    for (size_t length = 1; length > 0; text += length)
        length = blank_length(text);
    return strchr(";,)]}#\n", *text) || prefix_length(text, "//") || prefix_length(text, "/*");
}

/* A plain pair of quotes ends where libconfig ends it. Any other mark may be part of the text, so it
 * counts only where the value can end. */
static const char *find_closing(const char *text, const struct quotes *quotes, size_t marks, size_t *length)
{
    for (; *text && *text != '\n'; text++) {
        if (*text == '\\' && (text[1] == '\\' || text[1] == '"')) {
            text++;
            continue;
        }
        for (size_t i = 0; i < marks && quotes->close[i]; i++) {
            *length = prefix_length(text, quotes->close[i]);
            if (*length > 0 && (marks == 1 || ends_value(text + *length)))
                return text;
        }
    }
    return NULL;
}

static const struct quotes *opening_quote(const char *text)
{
    for (size_t i = 0; i < COUNT_OF(all_quotes); i++)
        if (prefix_length(text, all_quotes[i].open))
            return &all_quotes[i];
    return NULL;
}

static bool scan_string_part(struct scanner *scanner, const struct quotes *quotes)
{
    const char *text = scanner->at + strlen(quotes->open);
    size_t length = 0;
    const char *end = *scanner->at == '"' ? find_closing(text, quotes, 1, &length) : NULL;
    if (!end)
        end = find_closing(text, quotes, COUNT_OF(quotes->close), &length);
    if (!end)
        return fail(scanner, "the closing quote is missing; end the text with \" on the same line");
    buffer_char(scanner->out, '"');
    for (; text < end; text++) {
        if (*text == '\\' && strncasecmp(text, "\\x00", 4) == 0)
            return fail(scanner, "text cannot hold a NUL; write a backslash as \\\\");
        if (*text == '\\' && (text[1] == '\\' || text[1] == '"'))
            buffer_char(scanner->out, *text++);
        else if (*text == '"')
            buffer_char(scanner->out, '\\');
        buffer_char(scanner->out, *text);
    }
    buffer_char(scanner->out, '"');
    scanner->at = end + length;
    return true;
}

/* Neighbouring strings are one string. */
static bool scan_string(struct scanner *scanner)
{
    for (const struct quotes *quotes; (quotes = opening_quote(scanner->at)) != NULL; skip_blanks(scanner)) {
        if (!scan_string_part(scanner, quotes))
            return false;
        if (isalnum((unsigned char)*scanner->at) ||
            ((uint8_t)*scanner->at >= 0xC3 && !ends_value(scanner->at)))
            return fail(scanner, "text follows the closing quote; a quote is missing, or one within the text "
                                 "must be written \\\"");
    }
    return true;
}

static bool scan_number(struct scanner *scanner, bool in_list, enum kind *kind)
{
    struct cfg_literal literal;
    const char *problem = cfgfile_literal(scanner->at, !in_list, &literal);
    if (problem)
        return fail(scanner, "%s",
                    strstr(scanner->key, "password") ? "put the password in double quotes" : problem);
    scanner->at += literal.length;
    if (literal.whole) {
        *kind = literal.integer < INT32_MIN || literal.integer > INT32_MAX ? KIND_INT64 : KIND_INT;
        buffer_format(scanner->out, "%" PRId64 "%s", literal.integer, *kind == KIND_INT64 ? "L" : "");
    } else {
        *kind = KIND_FLOAT;
        buffer_format(scanner->out, "%.17e", literal.real);
    }
    return true;
}

static bool scan_key(struct scanner *scanner, struct buffer *seen)
{
    const char *key = scanner->at;
    const size_t length = strspn(key, KEY_CHARACTERS);
    if (!isalpha((unsigned char)*key) || length > MAX_KEY_LENGTH || ((uint8_t)key[length] & 0xFE) == 0xD0)
        return unexpected(scanner, "a key in Latin letters should come next, as in name = \"text\"; look for "
                                   "a stray sign, a unit after a number, or a comment without #");
    const unsigned line = scanner->line;
    buffer_append(scanner->out, key, length);
    scanner->at += length;
    skip_blanks(scanner);
    if (*scanner->at != '=' && *scanner->at != ':') {
        scanner->line = line;
        return unexpected(scanner,
                          "a word here is not followed by =; write key = value; with no unit after a "
                          "number, and start a comment with #");
    }
    scanner->at++;
    buffer_char(scanner->out, '=');
    text_copy(scanner->key, length + 1, key);

    char entry[MAX_KEY_LENGTH + 3];
    stpcpy(stpcpy(stpcpy(entry, " "), scanner->key), " ");
    if (strstr(buffer_string(seen), entry))
        return fail(scanner, "duplicate key: it is set twice in one group; keep one, or join the two");
    buffer_text(seen, entry);
    return true;
}

static bool scan_setting(struct scanner *scanner, struct buffer *seen)
{
    enum kind kind;
    if (!scan_key(scanner, seen) || !scan_value(scanner, false, &kind))
        return false;
    buffer_char(scanner->out, ';');
    for (skip_blanks(scanner); *scanner->at == ';' || *scanner->at == ','; skip_blanks(scanner))
        scanner->at++;
    return true;
}

static bool at_end_of_brackets(const struct scanner *scanner)
{
    return strchr("})]", *scanner->at) != NULL; /* or of the text */
}

static bool scan_settings(struct scanner *scanner)
{
    struct buffer seen = {0};
    bool ok = true;
    skip_blanks(scanner);
    for (unsigned count = 0; ok && !at_end_of_brackets(scanner); count++)
        ok = count < MAX_KEYS ? scan_setting(scanner, &seen)
                              : fail(scanner, "a group holds at most %d keys", MAX_KEYS);
    buffer_free(&seen);
    return ok;
}

/* *uniform tells whether libconfig would take the elements as an array. */
static bool scan_elements(struct scanner *scanner, unsigned opened, bool *uniform)
{
    enum kind previous = KIND_NESTED, kind = KIND_NESTED;
    skip_blanks(scanner);
    for (bool first = true; !at_end_of_brackets(scanner); first = false, previous = kind) {
        if (!first)
            buffer_char(scanner->out, ',');
        if (!scan_value(scanner, true, &kind))
            return false;
        *uniform = *uniform && kind != KIND_NESTED && (first || kind == previous);
        skip_blanks(scanner);
        if (*scanner->at == ',') {
            scanner->at++;
            skip_blanks(scanner);
        } else if (!at_end_of_brackets(scanner)) {
            scanner->key[0] = '\0';
            return fail(scanner,
                        "syntax error: put a comma between the entries of the list that opens on line %u, "
                        "or close it",
                        opened);
        }
    }
    return true;
}

static bool scan_brackets(struct scanner *scanner)
{
    const char open = *scanner->at++, close = strchr("{}()[]", open)[1];
    const unsigned opened = scanner->line;
    const size_t start = scanner->out->size;
    if (++scanner->depth > MAX_DEPTH)
        return fail(scanner, "brackets nest more than %d deep", MAX_DEPTH);
    buffer_char(scanner->out, open);
    bool uniform = true;
    if (!(open == '{' ? scan_settings(scanner) : scan_elements(scanner, opened, &uniform)))
        return false;
    if (*scanner->at != close) {
        scanner->key[0] = '\0';
        return fail(scanner, "syntax error: the %c on line %u is not closed; add %c", open, opened, close);
    }
    scanner->at++;
    scanner->depth--;
    buffer_char(scanner->out, close);
    if (!uniform) {
        scanner->out->data[start] = '(';
        scanner->out->data[scanner->out->size - 1] = ')';
    }
    return true;
}

static bool scan_value(struct scanner *scanner, bool in_list, enum kind *kind)
{
    skip_blanks(scanner);
    const char *at = scanner->at;
    const size_t word = strspn(at, KEY_CHARACTERS);
    if (*at && strchr("{([", *at)) {
        *kind = KIND_NESTED;
        return scan_brackets(scanner);
    }
    if (opening_quote(at)) {
        *kind = KIND_STRING;
        return scan_string(scanner);
    }
    if ((word == 4 && strncasecmp(at, "true", word) == 0) ||
        (word == 5 && strncasecmp(at, "false", word) == 0)) {
        *kind = KIND_BOOL;
        buffer_append(scanner->out, at, word);
        scanner->at += word;
        return true;
    }
    if ((*at && strchr("0123456789+-.", *at)) || prefix_length(at, "−") || prefix_length(at, "–"))
        return scan_number(scanner, in_list, kind);
    return unexpected(
        scanner, in_list ? "an entry should come next: a group in { }, text in double quotes, or a number"
                         : "a value should come next: text in double quotes, a number, true or false");
}

bool cfgfile_tidy(const char *name, const char *text, struct buffer *out, struct error *error)
{
    struct scanner scanner = {.name = name, .at = text, .line = 1, .out = out, .error = error};
    if (!scan_settings(&scanner))
        return false;
    scanner.key[0] = '\0';
    return !*scanner.at || fail(&scanner, "syntax error: this %c closes nothing; remove it", *scanner.at);
}
