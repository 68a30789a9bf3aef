from .pandapower_nets import read_pandapower as read_pandapower
from .pypsa_networks import read_pypsa as read_pypsa
