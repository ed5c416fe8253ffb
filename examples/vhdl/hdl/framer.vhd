-- Sends each window as 16-bit words: EB90, gain and frame count, I0 Q0 I1 Q1 ..., and their XOR.
library ieee;
use ieee.std_logic_1164.all;
use ieee.numeric_std.all;

entity framer is
    generic (PAIRS : positive);
    port (
        clk, rst, empty, tready : in  std_logic;
        gain                    : in  std_logic_vector(3 downto 0);
        i, q                    : in  std_logic_vector(15 downto 0);
        take, tvalid, tlast     : out std_logic;
        tdata                   : out std_logic_vector(15 downto 0));
end entity;

architecture rtl of framer is
    type part is (sync, status, in_phase, quadrature, check);
    signal sending : part;
    signal pair    : natural range 0 to PAIRS - 1;
    signal count   : unsigned(11 downto 0);
    signal parity  : std_logic_vector(15 downto 0);
begin
    with sending select tdata <=
        x"EB90"                        when sync,
        gain & std_logic_vector(count) when status,
        i                              when in_phase,
        q                              when quadrature,
        parity                         when check;
    tlast  <= '1' when sending = check else '0';
    tvalid <= tlast or not empty;
    take   <= tready when sending = quadrature else '0';

    process (clk)
    begin
        if rising_edge(clk) then
            if rst then
                sending <= sync;
                pair    <= 0;
                count   <= (others => '0');
            elsif tvalid and tready then
                parity <= parity xor tdata;
                case sending is
                    when sync       => sending <= status; parity <= (others => '0');
                    when status     => sending <= in_phase;
                    when in_phase   => sending <= quadrature;
                    when quadrature => sending <= check when pair = PAIRS - 1 else in_phase;
                                       pair    <= (pair + 1) mod PAIRS;
                    when check      => sending <= sync; count <= count + 1;
                end case;
            end if;
        end if;
    end process;
end architecture;
