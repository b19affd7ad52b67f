/* A statement laid out once, as a head, tables and notes, for every format that people read. */
#pragma once

#include "heat2mqtt/report/statement.h"

#define SHEET_MAX_COLUMNS 20
#define SHEET_MAX_LINES 32
#define SHEET_MAX_DECIMALS 6
#define CELL_TEXT_SIZE 96

enum cell_kind { CELL_EMPTY, CELL_TEXT, CELL_NUMBER, CELL_DATE, CELL_DATE_TIME };

struct sheet_cell {
    enum cell_kind kind;
    int decimals;
    double number;
    int64_t wall;
    const char *words; /* a text of any length that outlives the cell, in place of `text` */
    char text[CELL_TEXT_SIZE];
};

/* What a column shows: an enum quantity, or one of these. */
enum {
    SHOWS_LEAK = QUANTITIES,
    SHOWS_ADMIXTURE,
    SHOWS_DRAWN_MASS,
    SHOWS_DRAWN_VOLUME,
    SHOWS_DT,
    SHOWS_PERIOD_TIME,
    SHOWS_OTHER_TIME,
    SHOWS_REVISION,
    SHOWS_COUNT,
    SHOWS_LABEL, /* from here on they are set as text */
    SHOWS_MARKS,
};

struct column {
    const char *title; /* with its unit */
    int shows;
    int decimals;
    double factor; /* from the unit of the series to the printed one */
};

enum table_kind { TABLE_ROWS, TABLE_COUNTERS, TABLE_TIMES, TABLES };

struct sheet_table {
    enum table_kind kind;
    const char *title; /* NULL for the rows */
    const char *note;  /* may be NULL */
    struct column columns[SHEET_MAX_COLUMNS];
    size_t column_count;
    size_t row_count; /* 0 for a table to leave out */
    bool ends_in_total;
};

struct sheet_line {
    const char *label, *text;
};

struct sheet {
    const struct statement *statement; /* NULL in a summary, which has no findings and no signatures */
    enum language language;
    struct sheet_cell (*cell)(const struct sheet *sheet, const struct sheet_table *table, size_t row,
                              size_t column);
    const char *title;
    struct sheet_line head[SHEET_MAX_LINES];
    size_t head_count;
    struct sheet_table tables[TABLES];
    const char *findings_title;
    struct sheet_line findings[SHEET_MAX_LINES]; /* a letter and what it stands for */
    size_t finding_count;
    struct sheet_line signatures[2]; /* the party, and who signs for it */
    struct arena arena;
};

/* Free the sheet's arena afterwards. */
void sheet_lay_out(struct sheet *sheet, const struct statement *statement);
void sheet_lay_out_tables(struct sheet *sheet);
/* A cell as it is printed in the sheet's language. The text lasts as long as the cell. */
const char *cell_print(const struct sheet *sheet, struct sheet_cell *cell);

/* In its longest cell, or its title. */
size_t column_characters(const struct sheet *sheet, const struct sheet_table *table, size_t column);

/* `month` may be TIME_UNKNOWN. */
const char *title_for_month(struct sheet *sheet, const char *title, int64_t month);

const char *say_in(enum language language, const char *english, const char *russian);
const char *say(const struct statement *statement, const char *english, const char *russian);
/* Whether meters and archives are named in Russian too. */
bool has_russian_names(const struct statement *statement);
/* At least `least`, and enough for three digits of the amount in each row. */
int decimals_for(const struct series *series, enum quantity amount, int least);
/* Water was supplied to a closed system, and its return flow meter counted none: it is not fitted. */
bool statement_lacks_return_meter(const struct statement *statement);
/* Whether the records give SHOWS_DRAWN_MASS or SHOWS_DRAWN_VOLUME. */
bool statement_has_drawn(const struct statement *statement, int shows);
/* How many rows have their heat. */
size_t statement_known_rows(const struct statement *statement);
/* A quantity or a SHOWS_ figure of one row, or of the total when `row` is the count of rows. */
double statement_figure(const struct statement *statement, size_t row, int shows);
struct statement_figures statement_figures_of(const struct statement *statement, size_t row);
/* Those that every statement has. */
struct statement_figures statement_unknown_figures(void);
/* Whether a meter came or went within the period. */
bool statement_is_split(const struct statement *statement);
/* The system's own time of normal counting, or else the whole meter's. */
enum quantity running_time_of(const struct series *series);
double interval_hours(const struct interval *interval);

void write_json(const struct statement *statement, struct buffer *out);
void write_figures(const struct statement_figures *figures, struct buffer *out);
void write_text(const struct sheet *sheet, struct buffer *out);
void write_csv(const struct sheet *sheet, bool semicolon, struct buffer *out);
void write_html(const struct sheet *sheet, struct buffer *out);
extern const char way_back_style[];
/* A link that is not printed. A NULL `url` writes nothing. */
void write_way_back(const char *url, enum language language, struct buffer *out);
/* The parts of a file in which each sheet has a page of its own. */
void write_html_opening(const char *title, enum language language, const char *back_url, struct buffer *out);
void write_html_page(const struct sheet *sheet, struct buffer *out);
enum status write_xlsx(const struct sheet *sheet, const char *scratch_dir, struct buffer *out,
                       struct error *error);
