/* The figures of a statement that follow from its rows. */
#include "sheet.h"

#include <math.h>

double interval_hours(const struct interval *interval)
{
    return (double)(interval->end - interval->start) / SECONDS_PER_HOUR;
}

enum quantity running_time_of(const struct series *series)
{
    return series->has[NORMAL_TIME] ? NORMAL_TIME : OPERATING_TIME;
}

size_t statement_known_rows(const struct statement *statement)
{
    size_t count = 0;
    for (size_t i = 0; i < statement->series.count; i++)
        count += isnan(statement->series.rows[i].values[ENERGY]) ? 0 : 1;
    return count;
}

bool statement_is_split(const struct statement *statement)
{
    const struct series *series = &statement->series;
    return series->meter_count > 1 ||
           (series->meter_count == 1 &&
            (series->meters->start != statement->total.start || series->meters->end != statement->total.end));
}

bool statement_lacks_return_meter(const struct statement *statement)
{
    const double *total = statement->total.values;
    return !statement->is_of_first_edition && !statement->system.is_open && total[SUPPLY_MASS] > 0 &&
           total[RETURN_MASS] == 0;
}

bool statement_has_drawn(const struct statement *statement, int shows)
{
    const bool *has = statement->series.has;
    return !statement->is_of_first_edition && statement->system.is_open &&
           (shows == SHOWS_DRAWN_MASS ? has[SUPPLY_MASS] && has[RETURN_MASS]
                                      : has[SUPPLY_VOLUME] && has[RETURN_VOLUME]);
}

static double water_gap(const struct interval *row, int shows)
{
    if (shows == SHOWS_DRAWN_VOLUME)
        return amount_tidy(row->values[SUPPLY_VOLUME] - row->values[RETURN_VOLUME]);
    const double gap = amount_tidy(row->values[SUPPLY_MASS] - row->values[RETURN_MASS]);
    return isnan(gap) || shows == SHOWS_DRAWN_MASS ? gap : fmax(0, shows == SHOWS_LEAK ? gap : -gap) + 0.0;
}

/* Leaks and admixtures are summed apart, so that one does not hide the other. */
static double summed_gap(const struct series *series, int shows)
{
    double sum = NAN;
    for (size_t i = 0; i < series->count; i++) {
        const double gap = water_gap(&series->rows[i], shows);
        sum = isnan(gap) ? sum : amount_tidy(isnan(sum) ? gap : sum + gap);
    }
    return sum;
}

/* Only a meter that counts each system's normal time keeps terms that exclude one another. */
static double other_time(const struct interval *interval)
{
    double rest = interval_hours(interval) - interval->values[NORMAL_TIME];
    for (size_t i = LOW_FLOW_TIME; i <= FAULT_TIME; i++)
        rest -= isnan(interval->values[i]) ? 0 : interval->values[i];
    return round(rest * 1e6) / 1e6 + 0.0;
}

double statement_figure(const struct statement *statement, size_t row, int shows)
{
    const bool is_total = row == statement->series.count;
    const struct interval *interval = is_total ? &statement->total : &statement->series.rows[row];
    if ((shows == SHOWS_LEAK || shows == SHOWS_ADMIXTURE) && statement_lacks_return_meter(statement))
        return NAN;
    switch (shows) {
    case SHOWS_LEAK:
    case SHOWS_ADMIXTURE:
    case SHOWS_DRAWN_MASS:
    case SHOWS_DRAWN_VOLUME:
        return is_total ? summed_gap(&statement->series, shows) : water_gap(interval, shows);
    case SHOWS_DT:
        return amount_tidy(interval->values[SUPPLY_TEMPERATURE] - interval->values[RETURN_TEMPERATURE]);
    case SHOWS_PERIOD_TIME:
        return interval_hours(interval);
    case SHOWS_OTHER_TIME:
        return other_time(interval);
    default:
        return shows < QUANTITIES ? interval->values[shows] : NAN;
    }
}

_Static_assert(STATEMENT_FIGURES == SHOWS_DRAWN_VOLUME + 1, "the figures end with the drawn volume");

struct statement_figures statement_unknown_figures(void)
{
    struct statement_figures figures = {.given = 1U << ENERGY | 1U << SUPPLY_MASS | 1U << RETURN_MASS |
                                                 1U << SUPPLY_TEMPERATURE | 1U << RETURN_TEMPERATURE};
    for (size_t i = 0; i < STATEMENT_FIGURES; i++)
        figures.values[i] = NAN;
    return figures;
}

static bool is_recorded(const struct statement *statement, int shows)
{
    const bool *has = statement->series.has;
    if (shows == SHOWS_LEAK || shows == SHOWS_ADMIXTURE)
        return has[SUPPLY_MASS] && has[RETURN_MASS];
    return shows < QUANTITIES ? has[shows] : statement_has_drawn(statement, shows);
}

struct statement_figures statement_figures_of(const struct statement *statement, size_t row)
{
    struct statement_figures figures = statement_unknown_figures();
    for (int i = 0; i < STATEMENT_FIGURES; i++) {
        figures.given |= is_recorded(statement, i) ? 1U << i : 0;
        if (figures.given >> i & 1)
            figures.values[i] = statement_figure(statement, row, i);
    }
    return figures;
}
