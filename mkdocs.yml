site_name: credibly
use_directory_urls: false  # so that the built site also opens from a folder
exclude_docs: make.py
theme:
  name: material
  font: false  # no request to a font server
  features: [navigation.sections, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # As GitHub makes anchors, so that links work in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            filters: ["!^_"]
nav:
  - index.md
  - Tutorials:
      - tutorials/pricing.md
      - tutorials/reserving.md
      - tutorials/close.md
  - How-to guides:
      - guides/coming-from.md
      - guides/build.md
      - guides/pricing.md
      - guides/awkward-data.md
      - guides/not-converged.md
      - guides/priors.md
      - guides/experience.md
      - guides/classical.md
      - guides/tariff.md
      - guides/rate-review.md
      - guides/current-tariff.md
      - guides/office-premium.md
      - guides/production.md
      - guides/impact.md
      - guides/comparison.md
      - guides/simulation.md
      - guides/reserving.md
      - guides/selections.md
      - guides/closing.md
      - guides/backtests.md
      - guides/reports.md
      - guides/spec-file.md
      - guides/cluster.md
      - guides/upgrading.md
  - Reference:
      - reference/api-pricing.md
      - reference/api-comparison.md
      - reference/api-reserving.md
      - reference/api-plots.md
      - reference/api-evaluation.md
      - reference/command-line.md
      - reference/formulas.md
      - reference/measures.md
      - reference/data-checks.md
      - reference/input-formats.md
      - reference/tariff-files.md
      - reference/model-file.md
      - reference/glossary.md
  - Background:
      - background/intervals.md
      - background/pricing-methods.md
      - background/reserving-default.md
      - background/reserving-methods.md
      - background/benchmarks.md
      - background/studies.md
      - background/public-data.md
      - background/bibliography.md
  - Developing:
      - architecture.md
      - extending.md
