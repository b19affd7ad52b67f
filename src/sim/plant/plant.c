/* A plant's circuits as its meter sees them: by channel, with heat, and with the mistakes that options plant.
 */
#include "circuit.h"

#include "../meters/fields.h"

#define COMMISSIONED 1420070400 /* 2015-01-01; before it the plant stands still */
#define TRIAL_RUN 86400         /* what its totals had counted by then, in seconds */
#define GJ_PER_TONNE_DEGREE (PLANT_KJ_PER_KG_DEGREE / 1000)
#define ROOM_CELSIUS 21.0
#define ROOM_SWING 1.0
#define LEAST_FACTOR 1e-6
#define GREATEST_FACTOR 1e6

/* What drives the circuits at an instant or through an interval. */
typedef struct {
    Rhythms heating, taps; /* all 0 while they stand still */
    double cold_celsius;
    int64_t middle;
} Drive;

void plant_init(Plant *plant, SimMeter *meter, const Circuit *circuits, size_t count)
{
    static const char *const seasons[] = {"winter", "summer", "year"};
    plant->circuits = circuits;
    plant->circuit_count = count;
    plant->climate = (Climate){.meter = meter,
                               .season = (Season)option_choice(meter, "season", seasons, COUNT_OF(seasons)),
                               .zone_offset = sim_wall_at(COMMISSIONED) - COMMISSIONED};
    plant->heat_factor = sim_option_number(meter, "heat_factor", 1, LEAST_FACTOR, GREATEST_FACTOR);
    plant->mass_factor = sim_option_number(meter, "mass_factor", 1, LEAST_FACTOR, GREATEST_FACTOR);
    plant->swaps_pipes = sim_option_int(meter, "swapped_pipes", 0, 0, 1);
}

void plant_set_cold_water(Plant *plant, double celsius)
{
    cold_water_set(&plant->cold_water, &plant->climate, sim_instant(plant->climate.meter), celsius);
}

unsigned plant_pipe_of(const Plant *plant, unsigned channel)
{
    return plant->swaps_pipes && channel < 2 ? 1 - channel : channel;
}

static double celsius_of(const Plant *plant, const Drive *drive, const Carried *carried)
{
    if (carried->mass > 0)
        return carried->tonne_degrees / carried->mass;
    return ROOM_CELSIUS - ROOM_SWING * rhythms_at(&plant->climate, drive->middle).of[RHYTHM_SPELL];
}

/* Fills the pipe's channel, and returns its temperature. */
static double observe_pipe(const Plant *plant, const Drive *drive, const Carried *carried, unsigned pipe,
                           PlantValues *values)
{
    const unsigned channel = plant_pipe_of(plant, pipe); /* a swap is its own inverse */
    const double above_cold = carried->tonne_degrees - carried->mass * drive->cold_celsius;
    values->pipes[channel].mass = carried->mass * plant->mass_factor;
    values->pipes[channel].volume = carried->volume * plant->mass_factor;
    values->pipes[channel].heat = above_cold * GJ_PER_TONNE_DEGREE * plant->heat_factor;
    values->pipes[channel].celsius = celsius_of(plant, drive, carried);
    return values->pipes[channel].celsius;
}

/* Each is a sum of what the pipes carry, never a product of means, so that intervals add up. */
static void count_heat(const Plant *plant, const Drive *drive, size_t index, const Carried *supply,
                       const Carried *back, PlantValues *values)
{
    const Circuit *circuit = &plant->circuits[index];
    const double gj = GJ_PER_TONNE_DEGREE * plant->heat_factor;
    const double lost = supply->mass - back->mass;
    values->circuits[index].lost_mass = lost * plant->mass_factor;
    if (circuit->kind == CIRCUIT_HEATING) { /* M1 (h1 - h2), where M1 is a fixed multiple of M2 */
        values->circuits[index].heat =
            gj * (supply->tonne_degrees - back->tonne_degrees * circuit->supply_flow / circuit->return_flow);
        return;
    }
    values->circuits[index].heat =
        gj * (supply->tonne_degrees - back->tonne_degrees - lost * drive->cold_celsius);
    const double circulation = back->mass * (circuit->supply_celsius - circuit->return_celsius);
    values->circuits[index].drawn_heat = values->circuits[index].heat - gj * circulation;
}

static PlantValues observe(const Plant *plant, const Drive *drive)
{
    PlantValues values = {.cold_celsius = drive->cold_celsius};
    unsigned pipe = 0;
    for (size_t i = 0; i < plant->circuit_count; i++) {
        const Circuit *circuit = &plant->circuits[i];
        const Rhythms *rhythms = circuit->kind == CIRCUIT_HEATING ? &drive->heating : &drive->taps;
        const Carried supply = circuit_carries(circuit, PIPE_SUPPLY, plant->climate.season, rhythms);
        const double supply_celsius = observe_pipe(plant, drive, &supply, pipe++, &values);
        Carried back = {0};
        if (circuit->kind != CIRCUIT_ONE_PIPE) {
            back = circuit_carries(circuit, PIPE_RETURN, plant->climate.season, rhythms);
            values.circuits[i].cooling = supply_celsius - observe_pipe(plant, drive, &back, pipe++, &values);
        }
        count_heat(plant, drive, i, &supply, &back, &values);
    }
    return values;
}

PlantValues plant_rates(const Plant *plant, int64_t instant)
{
    Drive drive = {.cold_celsius = cold_water_at(&plant->cold_water, instant), .middle = instant};
    if (instant >= COMMISSIONED)
        drive.taps = rhythms_at(&plant->climate, instant);
    if (season_is_heating(&plant->climate, instant))
        drive.heating = drive.taps;
    return observe(plant, &drive);
}

static PlantValues integrate(const Plant *plant, int64_t start, int64_t end)
{
    const Climate *climate = &plant->climate;
    Drive drive = {.taps = rhythms_over(climate, start, end),
                   .cold_celsius = cold_water_mean(&plant->cold_water, climate, start, end),
                   .middle = start + (end - start) / 2};
    drive.heating = climate->season == SEASON_WINTER ? drive.taps : season_rhythms_over(climate, start, end);
    return observe(plant, &drive);
}

PlantValues plant_amounts(const Plant *plant, int64_t start, int64_t end)
{
    return integrate(plant, start > COMMISSIONED ? start : COMMISSIONED, end);
}

PlantValues plant_totals(const Plant *plant, int64_t reset_at, int64_t instant)
{
    if (reset_at)
        return plant_amounts(plant, reset_at, instant);
    return integrate(plant, COMMISSIONED - TRIAL_RUN, instant > COMMISSIONED ? instant : COMMISSIONED);
}
