from hpcdamage.cli import main

main()
