from nightcast.cli import main

main()
