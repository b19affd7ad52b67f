/* `sheet`: devices from a CSV file. Its rows become libconfig settings, one bus at a time, which go through
 * the same loaders as `buses`. So there is one set of rules, and no tree stays in memory. */
#pragma once

#include "../loader.h"
#include "table.h"

#define NO_COLUMN SIZE_MAX

/* A column that sets a key. One column may set several. */
struct sheet_binding {
    const char *key; /* dotted */
    size_t column;
};

struct site_list {
    struct loader *loader;
    struct sheet_findings *findings;
    struct sheet_summary *summary;
    const config_setting_t *defaults, *columns; /* each may be NULL */
    struct cell_grid table;
    const struct sheet_row *header;
    struct sheet_binding *bindings; /* in the order of their keys */
    size_t binding_count;
    const char *note_titles[SHEET_MAX_COLUMNS]; /* NULL where a column is no note */
};

/* A row that is a device. */
struct device_row {
    struct site_list *sheet;
    const struct sheet_row *row;
    const char **values; /* of each binding; NULL where the cell is empty or has a mistake */
    const char *bus;     /* the same text for all rows of one bus; NULL when the row does not tell */
    struct device_row *next_on_bus;
    bool is_first_on_bus;
};

/* findings.c */

struct sheet_findings {
    struct sheet_finding *items;
    size_t count, capacity, mistake_count;
    struct name_set told;
    struct arena arena;
};

/* Each is about a cell, a whole row (NO_COLUMN), or the whole sheet (row 0). A cell gets one mistake. */
void sheet_mistake(const struct site_list *sheet, unsigned row, size_t column, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
void sheet_warning(const struct site_list *sheet, unsigned row, size_t column, const char *format, ...)
    __attribute__((format(printf, 4, 5)));
/* Finds the cell that a loader's failure is about. */
void sheet_note_blame(const struct site_list *sheet, unsigned row, struct cfg_blame blame,
                      const char *message);
/* Gives the site its warnings, or else fails with the first mistake. Frees the findings. */
bool sheet_report(struct sheet_findings *findings, struct loader *loader, struct buffer *listing);

/* keys.c */

/* The key in small letters, or NULL when the text is none. */
const char *sheet_key(struct arena *arena, const char *text);
struct suggestion sheet_nearest_key(const char *text);
/* Whether the key is the bus's alone. A row's `baud` and the like are its device's, so they may differ. */
bool sheet_is_bus_key(const char *key);
/* These go by the key's last name. */
bool sheet_is_list_key(const char *key);
bool sheet_is_group_key(const char *key);
bool sheet_is_secret_key(const char *key);

/* columns.c */

bool sheet_check_columns(struct loader *loader, const config_setting_t *columns);
/* Reads the file, finds its titles and binds its columns. False after a mistake that leaves no row to read.
 */
bool sheet_open(struct site_list *sheet);
/* NULL when no column sets the key. */
const struct sheet_binding *sheet_binding_of(const struct site_list *sheet, const char *key);

/* cells.c */

/* The cell as the loaders take it. NULL when it is empty, and after noting what a spreadsheet has done to it.
 */
const char *sheet_value(struct site_list *sheet, const struct sheet_row *row,
                        const struct sheet_binding *binding);

/* settings.c */

/* Loads the bus whose first row this is. */
void sheet_load_bus(const struct device_row *first, struct bus_config *bus);
/* The row's cell for a key, or else its default; NULL when it has neither. */
const char *sheet_text_of(const struct device_row *row, const char *key);
