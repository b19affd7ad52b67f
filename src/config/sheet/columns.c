/* Finds a sheet's separator and its row of titles, and says what each column is. */
#include "sheet.h"

#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define MAX_ROWS_ABOVE_TITLES 50
#define MAX_ENTRIES SHEET_MAX_COLUMNS
#define NOTE "note"
#define UNUSED "none"

static const struct {
    char character;
    const char *name;
} separators[] = {{';', "semicolons"}, {',', "commas"}, {'\t', "tabs"}, {'|', "bars"}};

static const char *entry_text(const config_setting_t *columns, size_t index, const char *key)
{
    return config_setting_get_string(config_setting_get_member(entry_at(columns, index), key));
}

static bool check_entry(struct loader *loader, const config_setting_t *entry, struct arena *scratch)
{
    struct error *error = loader->error;
    const char *title = NULL, *key = NULL;
    if (!cfg_check_keys(entry, KEYS("title", "key"), error) ||
        !cfg_require(entry, "title", "\"IMEI\"", error) ||
        !cfg_require(entry, "key", "\"modem.id\"", error) || !cfg_string(entry, "title", &title, error) ||
        !load_text(loader, entry, "key", &key))
        return false;
    if (strcasecmp(key, "modem") == 0)
        return cfg_fail(place_of(entry, "key"), error, "name one of the modem's keys, such as \"modem.id\"");
    if (strcasecmp(key, NOTE) == 0 || strcasecmp(key, UNUSED) == 0 || sheet_key(scratch, key))
        return true;
    const char *suggestion = strchr(key, '.') ? NULL : sheet_nearest_key(key).best;
    if (suggestion)
        return cfg_fail(place_of(entry, "key"), error, "unknown key \"%.64s\"; did you mean \"%s\"?", key,
                        suggestion);
    return cfg_fail(place_of(entry, "key"), error,
                    "unknown key \"%.64s\"; use a bus's or a device's, such as \"name\", \"modem.id\" or "
                    "\"systems.1.energy\", or else \"" NOTE "\" or \"" UNUSED "\"",
                    key);
}

bool sheet_check_columns(struct loader *loader, const config_setting_t *columns)
{
    struct arena scratch = {0};
    bool is_sound = check_count(loader, columns, MAX_ENTRIES);
    for (size_t i = 0; is_sound && i < entry_count(columns); i++)
        is_sound = check_entry(loader, entry_at(columns, i), &scratch);
    arena_free(&scratch);
    return is_sound;
}

static void copy_without_blanks(char out[MAX_TEXT_LENGTH], const char *text)
{
    size_t length = 0;
    for (; *text && length + 1 < MAX_TEXT_LENGTH; text++) {
        if (strncmp(text, "\u00A0", 2) == 0)
            text++;
        else if ((uint8_t)*text > ' ')
            out[length++] = *text;
    }
    out[length] = '\0';
}

/* A narrow column's title is broken into lines, so blanks do not count. */
static bool is_same_title(const char *first, const char *second)
{
    char one[MAX_TEXT_LENGTH], other[MAX_TEXT_LENGTH];
    copy_without_blanks(one, first);
    copy_without_blanks(other, second);
    return *one && text_equal_folded(one, other);
}

static bool is_listed(const struct site_list *sheet, const char *title)
{
    for (size_t i = 0; i < entry_count(sheet->columns); i++) {
        if (is_same_title(entry_text(sheet->columns, i, "title"), title))
            return true;
    }
    return false;
}

/* Finds the row with the most known titles, and returns their number. */
static size_t find_titles(const struct site_list *sheet, struct cell_grid *table, size_t *index)
{
    size_t most = 0;
    for (size_t r = 0; r < table->count; r++) {
        size_t known = 0;
        for (size_t column = 0; column < table->rows[r].count; column++) {
            const char *cell = table->rows[r].cells[column];
            known += *cell && (sheet_key(&table->arena, cell) || is_listed(sheet, cell));
        }
        *index = known > most ? r : *index;
        most = known > most ? known : most;
    }
    return most;
}

/* Excel takes a first line such as sep=; for the separator, and does not count it as a row. */
static char take_stated_separator(const char **text)
{
    const char *line = *text + (**text == '"');
    if (strncasecmp(line, "sep=", 4) != 0 || !line[4] || !strchr(";,\t|", line[4]))
        return '\0';
    *text = strchrnul(line, '\n');
    *text += **text != '\0';
    return line[4];
}

/* A code page is a guess, and titles are not found after a wrong one. */
static const char *doubt_of_encoding(struct site_list *sheet)
{
    const char *encoding = sheet->summary->encoding;
    return strncmp(encoding, "UTF", 3) == 0
               ? ""
               : arena_format(&sheet->table.arena,
                              " (the file was read as %s; if it is not, save it as \"CSV UTF-8\")", encoding);
}

/* The separator is the one that gives the most known titles. */
static bool split_at_titles(struct site_list *sheet, const char *text)
{
    const char stated = take_stated_separator(&text);
    struct error error;
    size_t most = 0, chosen = 0, header = 0;
    for (size_t i = 0; i < COUNT_OF(separators); i++) {
        struct cell_grid top = {0};
        size_t index = 0;
        if (!stated || stated == separators[i].character)
            sheet_split(text, separators[i].character, MAX_ROWS_ABOVE_TITLES + 1, &top, &error);
        const size_t known = find_titles(sheet, &top, &index);
        cell_grid_free(&top);
        if (known > most) {
            most = known;
            chosen = i;
            header = index;
        }
    }
    const char *path = sheet->summary->path;
    if (most == 0) {
        sheet_mistake(sheet, 0, NO_COLUMN,
                      "%s %s; it needs a row of titles such as id, model and address, or the titles that "
                      "`columns` names, with semicolons, commas or tabs between them%s",
                      path, text[strspn(text, " \n")] ? "has no known title in its first rows" : "is empty",
                      doubt_of_encoding(sheet));
    } else if (!sheet_split(text, separators[chosen].character, SHEET_MAX_ROWS + 1, &sheet->table, &error)) {
        sheet_mistake(sheet, 0, NO_COLUMN, "%s: %s", path, error.text);
    } else if (sheet->table.count > SHEET_MAX_ROWS) {
        sheet_mistake(sheet, 0, NO_COLUMN,
                      "%s has more than the limit of %d rows, and a gateway takes at most %d devices; share "
                      "them among several",
                      path, SHEET_MAX_ROWS, MAX_DEVICES);
    } else {
        sheet->header = &sheet->table.rows[header];
        sheet->summary->header_row = sheet->header->number;
        sheet->summary->separator = separators[chosen].name;
    }
    return sheet->summary->header_row > 0;
}

const struct sheet_binding *sheet_binding_of(const struct site_list *sheet, const char *key)
{
    for (size_t i = 0; i < sheet->binding_count; i++) {
        if (strcmp(sheet->bindings[i].key, key) == 0)
            return &sheet->bindings[i];
    }
    return NULL;
}

static void bind(struct site_list *sheet, size_t column, const char *key)
{
    const struct sheet_binding *earlier = sheet_binding_of(sheet, key);
    if (!earlier)
        sheet->bindings[sheet->binding_count++] = (struct sheet_binding){key, column};
    else if (earlier->column != column)
        sheet_mistake(sheet, sheet->header->number, column,
                      "duplicate: column %s sets %s too; rename or delete one of the two",
                      column_letters(earlier->column).text, key);
}

static void make_note(struct site_list *sheet, size_t column)
{
    const char *title = sheet_cell(sheet->header, column);
    struct arena *arena = sheet->loader->arena;
    for (size_t earlier = 0; earlier < column; earlier++) {
        if (sheet->note_titles[earlier] && is_same_title(sheet->note_titles[earlier], title)) {
            sheet_warning(sheet, sheet->header->number, column,
                          "duplicate: column %s has this title too; rename one of the two",
                          column_letters(earlier).text);
            sheet->note_titles[column] = arena_format(arena, "%s (%s)", title, column_letters(column).text);
            return;
        }
    }
    sheet->note_titles[column] = arena_string(arena, title);
}

static void note_absent_title(struct site_list *sheet, const char *title)
{
    struct suggestion nearest = {.word = title};
    for (size_t column = 0; column < sheet->header->count; column++)
        suggestion_offer(&nearest, sheet->header->cells[column]);
    sheet_mistake(sheet, sheet->header->number, NO_COLUMN,
                  "no column is titled \"%s\", which `columns` names%s; %s%s%s", title,
                  doubt_of_encoding(sheet),
                  nearest.best ? "did you mean \"" : "correct the title, or remove it from `columns`",
                  nearest.best ? nearest.best : "", nearest.best ? "\"?" : "");
}

static void bind_listed(struct site_list *sheet, const char *title, const char *key)
{
    bool is_found = false;
    for (size_t column = 0; column < sheet->header->count; column++) {
        if (!is_same_title(sheet->header->cells[column], title))
            continue;
        is_found = true;
        if (strcasecmp(key, NOTE) == 0)
            make_note(sheet, column);
        else if (strcasecmp(key, UNUSED) != 0)
            bind(sheet, column, sheet_key(&sheet->table.arena, key));
    }
    if (!is_found)
        note_absent_title(sheet, title);
}

static bool seems_secret(const char *title)
{
    static const char *const parts[] = {"парол",  "passw", "pwd",     "secret",
                                        "секрет", "token", "пин-код", "код доступа"};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (text_contains_folded(title, parts[i]))
            return true;
    }
    return text_equal_folded(title, "пин") || strncasecmp(title, "pin", 3) == 0 ||
           strncasecmp(title, "puk", 3) == 0 || strcasecmp(title, "pass") == 0;
}

static void bind_by_title(struct site_list *sheet, size_t column)
{
    const unsigned row = sheet->header->number;
    const char *title = sheet->header->cells[column];
    const char *key = sheet_key(&sheet->table.arena, title);
    const struct sheet_binding *taken = key ? sheet_binding_of(sheet, key) : NULL;
    /* When `columns` gives a key to another column, this one is a note: `address` may be a street. */
    if (key && strcmp(key, "modem") != 0 &&
        !(taken && is_listed(sheet, sheet->header->cells[taken->column]))) {
        bind(sheet, column, key);
    } else if (seems_secret(title)) {
        sheet_warning(
            sheet, row, column,
            "it seems to hold passwords, so it is not shown as a note; in `columns`, give it the key "
            "\"password\", \"modem.password\" or \"" UNUSED "\"");
    } else {
        const struct suggestion nearest = sheet_nearest_key(title);
        if (!key && nearest.best && nearest.distance * 4 <= strlen(title))
            sheet_warning(sheet, row, column, "it is taken for a note; did you mean the key \"%s\"?",
                          nearest.best);
        make_note(sheet, column);
    }
}

/* A password is never shown, so its column can set nothing else. */
static void guard_secrets(struct site_list *sheet)
{
    bool is_secret[SHEET_MAX_COLUMNS] = {false};
    for (size_t i = 0; i < sheet->binding_count; i++) {
        if (sheet_is_secret_key(sheet->bindings[i].key)) {
            is_secret[sheet->bindings[i].column] = true;
            sheet->note_titles[sheet->bindings[i].column] = NULL;
        }
    }
    size_t kept = 0;
    for (size_t i = 0; i < sheet->binding_count; i++) {
        const struct sheet_binding binding = sheet->bindings[i];
        if (!is_secret[binding.column] || sheet_is_secret_key(binding.key))
            sheet->bindings[kept++] = binding;
        else
            sheet_mistake(sheet, sheet->header->number, binding.column,
                          "a column of passwords cannot set %s too; remove that from `columns`", binding.key);
    }
    sheet->binding_count = kept;
}

static int compare_bindings(const void *first, const void *second)
{
    return strverscmp(((const struct sheet_binding *)first)->key,
                      ((const struct sheet_binding *)second)->key);
}

static void summarise(const struct site_list *sheet)
{
    struct buffer keys = {0}, notes = {0};
    for (size_t column = 0; column < sheet->header->count; column++) {
        const char *title = sheet->header->cells[column];
        for (const struct sheet_binding *b = sheet->bindings; b < sheet->bindings + sheet->binding_count;
             b++) {
            if (b->column == column)
                buffer_format(&keys, "%s%s", keys.size ? ", " : "", b->key);
            if (b->column == column && strcasecmp(title, b->key) != 0)
                buffer_format(&keys, " (%s)", title);
        }
        if (sheet->note_titles[column])
            buffer_format(&notes, "%s%s", notes.size ? ", " : "", sheet->note_titles[column]);
    }
    sheet->summary->keys = arena_string(sheet->loader->arena, buffer_string(&keys));
    sheet->summary->notes = arena_string(sheet->loader->arena, buffer_string(&notes));
    buffer_free(&keys);
    buffer_free(&notes);
}

static void bind_columns(struct site_list *sheet)
{
    const size_t entries = entry_count(sheet->columns);
    sheet->bindings =
        arena_zeroed(&sheet->table.arena, entries + sheet->header->count, sizeof *sheet->bindings);
    for (size_t i = 0; i < entries; i++)
        bind_listed(sheet, entry_text(sheet->columns, i, "title"), entry_text(sheet->columns, i, "key"));
    for (size_t column = 0; column < sheet->header->count; column++) {
        if (*sheet->header->cells[column] && !is_listed(sheet, sheet->header->cells[column]))
            bind_by_title(sheet, column);
    }
    guard_secrets(sheet);
    qsort(sheet->bindings, sheet->binding_count, sizeof *sheet->bindings, compare_bindings);
    summarise(sheet);
}

bool sheet_open(struct site_list *sheet)
{
    static const struct sheet_row no_titles;
    struct buffer text = {0};
    struct error error;
    sheet->header = &no_titles;
    if (!sheet_read_text(sheet->summary->path, &text, &sheet->summary->encoding, &error))
        sheet_mistake(sheet, 0, NO_COLUMN, "%s", error.text);
    else if (split_at_titles(sheet, text.data))
        bind_columns(sheet);
    buffer_free(&text);
    return sheet->bindings != NULL;
}
