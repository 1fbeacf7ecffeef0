from fem_bioheat.cli import main

main()
