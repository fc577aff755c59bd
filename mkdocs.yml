# The manual as a site. scripts/check_docs.sh builds it with Zensical, which reads this format.
site_name: flexgym
site_description: Gymnasium environments for flexible electricity demand, in which the best possible policy is known
docs_dir: build/docs # the copy of docs/ that scripts/build_site.py makes
site_dir: build/site
use_directory_urls: false

theme:
  font: false # the system's, so that nothing is fetched
  icon:
    logo: lucide/zap
  features:
    - content.code.copy
    - navigation.footer
    - navigation.indexes
    - search.highlight
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css:
  - site.css

markdown_extensions:
  - tables
  - pymdownx.highlight:
      line_spans: line # an anchor for each line, so that a link can land on a function
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: math
  - scripts.site_formulas
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guide:
      - envs.md
      - forms.md
      - scoring.md
      - diagnosis.md
      - own-model.md
      - study.md
      - benchmark.md
      - training.md
      - games.md
      - truth-telling.md
      - audits.md
      - adding-a-task.md
  - Tasks:
      - tasks/index.md
      - tasks/DeadlineSupply.md
      - tasks/DeadlineReport.md
      - tasks/DeadlinePricing.md
      - tasks/DeadlineArrivals.md
      - tasks/DeadlineSupplyMarkov.md
      - tasks/DeadlineSupplySpot.md
      - tasks/RateSupply.md
      - tasks/RateForward.md
      - tasks/RateSupplySpot.md
      - tasks/NonPreemptive.md
      - tasks/AncillaryPricing.md
      - tasks/AncillaryConsumer.md
      - tasks/HouseholdSchedule.md
      - tasks/HouseholdReport.md
      - tasks/BatteryMarkov.md
      - tasks/Battery.md
      - tasks/ChargingLot.md
      - tasks/Fleet.md
  - Games:
      - tasks/DeadlineMarket-v1.md
      - tasks/DeadlineMarket.md
      - tasks/NonPreemptiveMarket-v1.md
      - tasks/NonPreemptiveMarket.md
      - tasks/AncillaryMarket.md
      - tasks/HouseholdMarket-v1.md
      - tasks/HouseholdMarket.md
  - Markets and models:
      - deadline.md
      - rate.md
      - nonpreemptive.md
      - ancillary.md
      - household.md
      - chains.md
      - fleet.md
      - open-tasks.md
  - Your own data:
      - own-data.md
      - files.md
      - tariffs.md
      - backtests.md
  - Measurements:
      - results.md
      - performance.md
      - limits.md
  - Reference:
      - api.md
      - commands.md
      - glossary.md
      - citing.md
  - Contributing: source/CONTRIBUTING.md
