// ASGarD's own collisional examples, included from its source package, with their defaults.
//   collide -case sod_shock|vplb|poisson|shock1d|shock2d -points IN -values OUT [ASGarD's options]
// The last three cases are those of its example bgk. IN holds points as rows of doubles, and OUT
// gets the final solution there. It prints the seconds of stepping, as JSON.
#include "bench.hpp"
#include "asgard_test_macros.hpp"
#include <fstream>
#define __ASGARD_DOXYGEN_SKIP
#define main example_main
namespace sod { void self_test() {}
#include "pde/sod_shock.cpp"
}
namespace lb { void self_test() {}
#include "pde/vplb.cpp"
}
namespace bgk { void self_test() {}
#include "pde/bgk.cpp"
}
#undef main
using namespace asgard;
pde_scheme<double> example(std::string const &name, prog_opts const &o) {
  if (name == "sod_shock") return sod::make_sod<double>(1, o);
  if (name == "vplb") return lb::make_vplb<double>(1, o);
  using mode = bgk::pde_mode;
  return bgk::make_bgk<double>(name == "poisson" ? mode::poisson : name == "shock1d" ? mode::shock1d : mode::shock2d, o);
}
int main(int argc, char **argv) {
  libasgard_runtime running_(argc, argv);
  std::map<std::string, std::string> given;
  for (int i = 1; i + 1 < argc; i++) given[argv[i]] = argv[i + 1];
  discretization_manager<double> disc(example(given["-case"], prog_opts(argc, argv)), verbosity_level::quiet);
  double const start = now().wall;
  bool const ok = disc.advance_time();
  double const seconds = now().wall - start;
  std::ifstream in(given["-points"], std::ios::binary | std::ios::ate);
  std::vector<double> points(in.tellg() / sizeof(double)), values(points.size() / disc.num_dims());
  in.seekg(0).read((char *) points.data(), points.size() * sizeof(double));
  disc.get_snapshot().reconstruct(points.data(), values.size(), values.data());
  std::ofstream(given["-values"], std::ios::binary).write((char *) values.data(), values.size() * sizeof(double));
  printf("{\"ok\":%d,\"dof\":%ld,\"steps\":%ld,\"t\":%.12g,\"seconds\":%.4f}\n", ok, (long) disc.num_dof(),
         (long) disc.current_step(), disc.time(), seconds);
}
