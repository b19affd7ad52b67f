/*
 * How each kind of circuit follows the rhythms. Flow, and flow times temperature, are each a sum of waves,
 * and the temperature is their ratio: so heat needs no integral of a product.
 */
#include "circuit.h"

static const Rhythms pump = {
    {[RHYTHM_STEADY] = 1, [RHYTHM_NIGHT] = 0.015, [RHYTHM_DEMAND] = 0.03, [RHYTHM_RIPPLE] = 0.005}};
static const Rhythms frost = {{[RHYTHM_LONG_SPELL] = 0.4,
                               [RHYTHM_SPELL] = 0.35,
                               [RHYTHM_SHORT_SPELL] = 0.25,
                               [RHYTHM_NIGHT] = 0.15,
                               [RHYTHM_RIPPLE] = 0.04}};
/* A real heating season is as cold as the endless winter only in January. */
static const Rhythms mildness = {{[RHYTHM_STEADY] = -2.2, [RHYTHM_MIDWINTER] = 2.5}};
/* Hot water cools in the pipe when little is drawn, and its regulator hunts. */
static const Rhythms tap_warmth = {{[RHYTHM_NIGHT] = -0.6, [RHYTHM_SPELL] = 0.3, [RHYTHM_RIPPLE] = 0.1}};

#define SUPPLY_DEGREES_PER_FROST 5.5
#define RETURN_DEGREES_PER_FROST 2.0
#define TAP_SWING 0.02 /* as a share of the usual temperature */

double plant_density(double celsius)
{
    return 1.0011 - 0.0000805 * celsius - 0.00000352 * celsius * celsius;
}

static double usual_flow(const Circuit *circuit, PipeRole role)
{
    return role == PIPE_SUPPLY ? circuit->supply_flow : circuit->return_flow;
}

static double mass_in(const Circuit *circuit, PipeRole role, const Rhythms *rhythms)
{
    if (circuit->kind == CIRCUIT_HEATING)
        return usual_flow(circuit, role) * rhythms_mix(&pump, rhythms);
    const double drawn = role == PIPE_SUPPLY ? circuit->supply_flow - circuit->return_flow : 0;
    return circuit->return_flow * rhythms_mix(&pump, rhythms) +
           drawn * rhythms_mix(&rhythms_of_taps, rhythms);
}

/* How far the pipe is above its usual temperature, at its usual flow. */
static double degrees_above(const Circuit *circuit, PipeRole role, Season season, const Rhythms *rhythms)
{
    if (circuit->kind != CIRCUIT_HEATING)
        return TAP_SWING * circuit->supply_celsius * rhythms_mix(&tap_warmth, rhythms);
    const double by_calendar = season == SEASON_YEAR ? rhythms_mix(&mildness, rhythms) : 0;
    return (rhythms_mix(&frost, rhythms) + by_calendar) *
           (role == PIPE_SUPPLY ? SUPPLY_DEGREES_PER_FROST : RETURN_DEGREES_PER_FROST);
}

Carried circuit_carries(const Circuit *circuit, PipeRole role, Season season, const Rhythms *rhythms)
{
    const double usual = role == PIPE_SUPPLY ? circuit->supply_celsius : circuit->return_celsius;
    const double mass = mass_in(circuit, role, rhythms);
    const double excess = usual_flow(circuit, role) * degrees_above(circuit, role, season, rhythms);
    /* Water expands evenly enough near its usual temperature: within 0.2% over a heating season. */
    const double expansion = 1 / plant_density(usual + 0.5) - 1 / plant_density(usual - 0.5);
    return (Carried){.mass = mass,
                     .volume = mass / plant_density(usual) + excess * expansion,
                     .tonne_degrees = mass * usual + excess};
}
