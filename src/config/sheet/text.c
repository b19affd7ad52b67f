/* Reads a sheet's file into UTF-8, and tells a workbook from text. */
#include "table.h"

#include "heat2mqtt/cfgfile/cfgfile.h"
#include "heat2mqtt/util/text.h"

#include <string.h>
#include <strings.h>

#define MAX_SIZE ((size_t)SHEET_MAX_MIB << 20)
#define BYTE_ORDER_MARK "\uFEFF"
#define SAVE_AS_CSV                                                                                          \
    "in Excel choose File > Save As > \"CSV UTF-8\", or in LibreOffice File > Save a Copy > \"Text CSV\""

static const char *workbook_kind(const char *bytes)
{
    static const char *const kinds[][2] = {{"PK\x03\x04", "an XLSX or ODS workbook"},
                                           {"\xD0\xCF\x11\xE0", "an XLS workbook"},
                                           {"<?xml", "an XML workbook"},
                                           {"<html", "a web page"},
                                           {"<!doctype html", "a web page"}};
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        if (strncasecmp(bytes, kinds[i][0], strlen(kinds[i][0])) == 0)
            return kinds[i][1];
    }
    return NULL;
}

static bool decode(const char *path, const struct buffer *bytes, struct buffer *text, const char **encoding,
                   struct error *error)
{
    const char *start = buffer_string(bytes), *kind = workbook_kind(start);
    if (kind) {
        error_set(error, STATUS_INVALID, "%s is %s, not a CSV file; " SAVE_AS_CSV ", and name that file",
                  path, kind);
        return false;
    }
    if (bytes->size > MAX_SIZE) {
        error_set(error, STATUS_INVALID,
                  "%s is larger than the limit of %d MiB; delete the rows and columns that are not needed",
                  path, SHEET_MAX_MIB);
        return false;
    }
    if (!cfgfile_unify(path, (const uint8_t *)start, bytes->size, text, error))
        return false;
    const size_t mark = strncmp(text->data, BYTE_ORDER_MARK, 3) == 0 ? 3 : 0;
    text->size -= mark;
    memmove(text->data, text->data + mark, text->size + 1);
    if (text_is_utf8(text->data, text->size))
        *encoding = strlen(start) < bytes->size ? "UTF-16" : "UTF-8";
    else
        *encoding = mark ? NULL : sheet_from_code_page(text);
    if (!*encoding)
        error_set(error, STATUS_INVALID,
                  "%s is neither Unicode nor Russian text in a known code page; " SAVE_AS_CSV
                  " with the encoding UTF-8",
                  path);
    return *encoding != NULL;
}

bool sheet_read_text(const char *path, struct buffer *text, const char **encoding, struct error *error)
{
    struct buffer bytes = {0};
    const bool ok =
        cfgfile_read_bytes(path, MAX_SIZE, &bytes, error) && decode(path, &bytes, text, encoding, error);
    buffer_free(&bytes);
    return ok;
}
