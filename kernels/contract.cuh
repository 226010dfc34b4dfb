// What a formulation's kernels must define, so that the shared kernels and the CPU's sweep can run it.
//
// Macros:   STATE_PARAMETERS, which include nx, ny and nz, and STATE, which makes a State of them.
// Header:   real, Byte and Small; OBSERVED, the count of a cell's observed values; GRID_AXES; AXIS_LATTICE;
//           OBSTACLES, for walls.cuh.
// Kernels:  copy_halo; fill_ghosts, if an array has ghosts; the three of potential/recentre.cuh, if it recentres.
// On a GPU: step_even and step_odd, for the plain cells. State has a WallList `walls`.
// On a CPU: step_row<ODD>, STREAMS and stream_row, as host/sweep.hpp calls them.
// If it has source fields: start_source; step_source on a GPU; FEEDS_ROWS and feed_row on a CPU. flow/ has them.
//
// Every grid is stored as 3D, with z contiguous. `odd` says whether an odd count of steps lies behind.

typedef long long Index;  // Offsets pass 2^31 on grids that fit a GPU.

// A box of cells: its first cell, its steps and its counts.
#define BOX_PARAMETERS int x0, int y0, int z0, int dx, int dy, int dz, int ni, int nj, int nk

// Totals are accumulated in float64 at any precision.
enum { MASS, MOMENTUM, NORM = MOMENTUM + 3, PEAK, TOTALS };

struct State;

// The values of which every field is a linear combination.
DEVICE void observe(const State& state, int x, int y, int z, bool odd, real (&observed)[OBSERVED]);

// The reverse, before the first step.
DEVICE void start_cell(const State& state, int x, int y, int z, const real (&observed)[OBSERVED]);

// Adds half of a step's source. A header that defines FED gets that many amounts for each cell.
#ifdef FED
DEVICE void feed(const State& state, int x, int y, int z, bool odd, const real* amounts);
#else
DEVICE void feed(const State& state, int x, int y, int z, bool odd, real amount);
#endif

// One step of a listed wall cell.
DEVICE void step_wall_cell(const State& state, int entry, int x, int y, int z, bool odd);

// One cell's share of the totals. PEAK is its |pressure|, times the count of dimensions.
DEVICE void measure(const State& state, int x, int y, int z, bool odd, double (&cell)[TOTALS]);

// Which of the grid's own axes a storage axis holds.
DEVICE int grid_axis(int axis) { return (axis > 0 && (GRID_AXES & 1)) + (axis > 1 && (GRID_AXES & 2)); }
