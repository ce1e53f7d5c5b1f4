format: jb-book
root: book/intro
parts:
  - caption: Start here
    chapters:
      - file: book/first_lesson
      - file: book/quickstart
      - file: book/your_own_problem
  - caption: Theory
    chapters:
      - file: book/newsvendor
      - file: book/one_scenario
      - file: book/smps_problems
      - file: book/bilevel_search
      - file: book/optimal_forecasts
      - file: book/how_it_works
  - caption: The paper's experiments
    chapters:
      - file: book/synthetic_experiments
      - file: book/bike_sharing
      - file: book/bike_consecutive
  - caption: Beyond the paper
    chapters:
      - file: book/how_far
      - file: book/any_forecaster
      - file: book/lifted_forecasts
      - file: book/bike_observed
      - file: book/real_demand
      - file: book/carried_stock
      - file: book/which_method
  - caption: Reference
    chapters:
      - file: book/install
      - file: book/notation
      - file: book/paper_map
      - file: book/instructors
      - file: book/models
      - file: book/reading_data
      - file: book/saving
      - file: book/speed
      - file: book/results/README
      - file: book/api
      - file: book/contributing
      - file: book/references
