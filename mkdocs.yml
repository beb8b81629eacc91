site_name: sgdg-mpi
site_description: A sparse-grid discontinuous Galerkin solver for transport and Vlasov equations
site_dir: out/site
strict: true
use_directory_urls: false  # so that the built pages can be opened from the disk

exclude_docs: |
  images/*.py
  __pycache__/

validation:
  nav:
    omitted_files: warn
    not_found: warn
    absolute_links: warn
  links:
    not_found: warn
    anchors: warn
    absolute_links: warn
    unrecognized_links: warn

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_if_no_docstring: true
            show_source: false
            show_bases: false
            inherited_members: true

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex:
      generic: true
  - toc:
      permalink: true
      # GitHub's anchors, so that one link works in both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

extra_javascript:
  - javascripts/mathjax.js
  - https://unpkg.com/mathjax@3/es5/tex-mml-chtml.js

nav:
  - Home: index.md
  - Getting started:
      - Tutorial: tutorial.md
      - Gallery: gallery.md
  - Using the solver:
      - Input: input.md
      - Running: running.md
      - Scans: scans.md
      - Outputs: outputs.md
      - Plots and analysis: analysis.md
      - How far to trust a run: trust.md
      - Clusters: clusters.md
      - Extra terms: extra-terms.md
  - Reference:
      - Python: reference.md
      - Internal limits: limits.md
      - Glossary: glossary.md
  - The method:
      - Overview: method.md
      - method/equations.md
      - method/space.md
      - method/fluxes.md
      - method/sweeps.md
      - method/fields.md
      - method/projection.md
      - method/time-steps.md
      - method/splitting.md
      - method/stiff-terms.md
      - method/observables.md
      - method/adaptivity.md
      - method/defaults.md
      - method/parallel.md
      - method/patches.md
      - method/constants.md
  - Validation:
      - Overview: validation.md
      - The paper's tables: validation/paper.md
      - Transport: validation/transport.md
      - Kinetic runs: validation/kinetic.md
      - Magnetic fields: validation/magnetic.md
      - Collisions and diffusion: validation/collisions.md
      - Walls: validation/walls.md
      - Boltzmann electrons, gravity and vortices: validation/closures.md
      - Mixtures, ionisation and recycling: validation/coupled.md
      - Patches: validation/patches.md
      - Warnings and studies: validation/trust.md
      - Defaults, refinement and scans: validation/studies.md
  - Performance: performance.md
  - The code:
      - Architecture: architecture.md
      - Extending: extending.md
