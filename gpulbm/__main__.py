from gpulbm.cli.main import main

main()
